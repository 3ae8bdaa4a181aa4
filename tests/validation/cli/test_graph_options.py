"""The command line's options for graphs, degrees and age groups."""

import json
import shlex
from pathlib import Path

import networkx as nx
import pytest

import meanfield
import validation

QUICK = ("--replicas", 5, "--jobs", 1, "--json")
GROUPS = ("--contacts", "contacts.csv", "--population", "people.csv", "--bands", "0,65")
SMALL = nx.Graph([("d", "a"), ("a", "c"), ("c", "d"), ("c", "b"), ("b", "e")])
SMALL.add_node("alone")


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("open.txt").write_text("1 2 3\n2 3 1\n3 1 2\n4 3 4\n")
    Path("degrees.csv").write_text("degree,count\n4,10\n8,30\n")
    Path("contacts.csv").write_text("8,1\n4,2\n")
    Path("people.csv").write_text("0-19,20\n20-64,60\n65+,20\n")
    nx.write_graphml(SMALL, "small.graphml")


def repeated(epinash, monkeypatch, folder):
    monkeypatch.chdir(folder)
    command = json.loads(Path("manifest.json").read_text(encoding="utf-8"))["repeat"]
    return epinash(*shlex.split(command)[1:], "--jobs", 1, "--json")[1]


def test_solve_gives_both_limits(epinash):
    words = ("solve", "network-sir", "--concept", "myopic", "--set", "horizon=100", "--json")
    found = epinash(*words, "--graph", "static")[1]
    assert found["outcomes"]["final_size"] == pytest.approx(0.941, abs=5e-4)
    assert found["pairwise"]["outcomes"]["final_size"] == pytest.approx(0.835917, rel=1e-4)
    assert found["reproduction_number"] == pytest.approx(0.995 * 3)
    assert "pairwise" not in epinash(*words, "--graph", "annealed")[1]


def test_degrees_by_name_and_from_a_file(epinash):
    words = ("solve", "network-sir", "--json", "--degrees")
    groups = epinash(*words, "power-law", "--set", "max_degree=4", "--set", "exponent=1")[1][
        "groups"
    ]
    assert {row["degree"]: row["share"] for row in groups} == pytest.approx({3: 4 / 7, 4: 3 / 7})
    groups = epinash(*words, "degrees.csv", "--set", "assortativity=1")[1]["groups"]
    assert [row["final_size"] for row in groups] == pytest.approx([0.598755, 0.801173], rel=1e-3)


def test_open_columns_are_asked_for_and_what_was_read_is_said(epinash):
    words = ("simulate", "network-sir", "--set", "i0=1/4", "--graph", "open.txt", *QUICK)
    status, _, errors = epinash(*words)
    assert status == 2
    assert "--graph-columns" in errors
    status, found, errors = epinash(*words, "--graph-columns", "2,3", "--graph-header", "no")
    assert (status, found["n"]) == (0, 4)
    assert errors.count("open.txt has 4 nodes and 4 edges") == 1


@pytest.mark.parametrize(
    "graph", [("small.graphml", "--correlated"), ("static", "-n", 60)], ids=["file", "static"]
)
def test_the_folder_alone_repeats_a_run(epinash, monkeypatch, graph):
    words = ("simulate", "network-sir", "--set", "i0=1/6", "--out", "out", *QUICK)
    first = epinash(*words, "--graph", *graph)[1]
    Path("small.graphml").unlink()
    first["notes"] = [note.replace("small.graphml", "graph_edges.csv") for note in first["notes"]]
    assert repeated(epinash, monkeypatch, "out") == first


def test_a_study_of_a_networkx_graph_is_repeated_by_a_command(epinash, monkeypatch):
    game = meanfield.on_network(meanfield.scenario("network-sir", i0=1 / 6), SMALL, most_classes=2)
    first = validation.converge(meanfield.solve(game), replicas=9, graph=SMALL, out="out", jobs=1)
    assert repeated(epinash, monkeypatch, "out")["sizes"][0]["rms"] == first.table.rms[0]


def test_a_folder_refuses_another_graph_with_the_same_degrees(epinash):
    words = ("simulate", "network-sir", "--set", "i0=1/6", "--graph", "ring.txt", "--out", "out")
    nx.write_edgelist(nx.cycle_graph(6), "ring.txt")
    assert epinash(*words, *QUICK)[0] == 0
    nx.write_edgelist(nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(3)), "ring.txt")
    status, _, errors = epinash(*words, *QUICK)
    assert status == 2
    assert "another setting of graph" in errors


def test_the_first_replicas_tree_is_written_on_request(epinash):
    words = ("simulate", "network-sir", "--set", "i0=0.1", "-n", 100, "--replicas", 1, "--json")
    found = epinash(*words, "--graph", "static", "--tree", "tree.csv")[1]
    header, *rows = Path("tree.csv").read_text(encoding="utf-8").splitlines()
    assert header == "time,node,infector,transition,state,generation"
    assert len(rows) == round(100 * found["outcomes"]["final_size"]["mean"])


def test_age_groups_with_parameters_by_group(epinash):
    settings = ("--set", "beta=0.04", "--by-group", "a_i=4,5", "--set", "a_i_age_65_plus=8")
    found = epinash("solve", "sir-distancing", *GROUPS, *settings, "--json")[1]
    game = meanfield.scenario("sir-distancing", beta=0.04)
    game = meanfield.stratify(game, [[8, 1], [4, 2]], [80, 20], parameters={"a_i": [4, 8]})
    assert found["outcomes"] == pytest.approx(dict(meanfield.solve(game).outcomes))
    assert [row["age"] for row in found["groups"]] == ["age_0_64", "age_65_plus"]


@pytest.mark.filterwarnings("default:The contact matrix is not reciprocal")
def test_an_unbalanced_matrix_is_warned_of(epinash):
    Path("contacts.csv").write_text("8,1\n1,2\n")
    assert "warning: The contact matrix is not" in epinash("show", "sir-distancing", *GROUPS)[2]
    said = epinash("show", "sir-distancing", *GROUPS, "--reciprocal")[2]
    assert "not reciprocal" not in said
    assert "age_0_64 80.0%" in said


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("simulate sir-distancing -n 500 --graph static", "well mixed"),
        ("simulate network-sir -n 500 --graph statc", "Did you mean 'static'"),
        ("simulate network-sir --graph small.graphml", "--set i0=1/6"),
        ("solve network-sir --graph small.graphml --set degree=4", "Drop --set degree"),
        ("solve network-sir --graph static --graph-columns 1,2", "only to a graph file"),
        ("solve network-sir --graph small.graphml --correlated --degrees poisson", "Drop it"),
        ("solve network-sir --degrees poison", "Did you mean 'poisson'"),
        ("sweep network-sir --vary beta=1,2 --graph static", "Add --sees neighbours"),
        ("exact network-sir -n 6 --graph small.graphml", "annealed network only"),
        ("simulate network-sir -n 500 --tree tree.csv", "--graph static"),
        ("simulate network-sir -n 500 --graph static --tree no/tree.csv", "Cannot write"),
        ("solve sir-distancing --contacts contacts.csv", "--population"),
        ("solve sir-distancing --by-group mu=1,2", "only to a contact matrix"),
    ],
)
def test_options_that_do_not_fit_are_refused(epinash, command, message):
    status, _, errors = epinash(*command.split())
    assert status == 2
    assert message in errors


def test_a_study_of_merged_groups_and_held_rows_repeats(epinash, monkeypatch):
    Path("fine.csv").write_text(",0-19,20-64,65+\n0-19,6,3,1\n20-64,1,8,1\n65+,1,3,2\n")
    Path("days.csv").write_text("day,c[S]\n0,5\n50,3\n")
    words = ("solve", "sir-distancing", "--contacts", "fine.csv", *GROUPS[2:], "--hold", "--json")
    first = epinash(*words, "--policy", "days.csv", "--out", "first")[1]
    assert [group["share"] for group in first["groups"]] == pytest.approx([0.8, 0.2])
    assert epinash(*words)[0] == 2
    monkeypatch.chdir("first")
    command = json.loads(Path("manifest.json").read_text(encoding="utf-8"))["repeat"]
    assert epinash(*shlex.split(command)[1:], "--json")[1]["outcomes"] == first["outcomes"]


def test_what_the_regulator_sets_cannot_be_set(epinash):
    status, _, errors = epinash("solve", "contact-tax", "--concept", "regulated", "--set", "tax=1")
    assert status == 2
    assert "The regulator sets tax" in errors
