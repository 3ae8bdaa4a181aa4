import bz2
import gzip
import itertools
import lzma
import zipfile

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import InputError, read_graph
from meanfield.files import unpacking
from meanfield.files.graphs.reading import as_graph
from meanfield.results.graph import edge_list

EDGES = [(3 * a + 100, 3 * b + 100) for a, b in nx.gnm_random_graph(20, 60, seed=1).edges]


def pairs(graph):
    return {frozenset(edge) for edge in graph.to_frame().itertuples(index=False)}


def lines(form):
    return "".join(form.format(a=a, b=b, t=28820 + 20 * i) + "\n" for i, (a, b) in enumerate(EDGES))


EXPECTED = set(map(frozenset, EDGES))
PLAIN = lines("{a} {b}")


FORMS = {
    "plain": PLAIN,
    "comma and space": lines("{a}, {b}"),
    "time first": lines("{t} {a} {b}\r"),
    "time last": lines("{a}\t{b}\t{t}"),
    "unix time last": lines("{a} {b} 12000{t}"),
    "dates": lines("2024-01-13 09:30,{a},{b}"),
    "weights": lines("{a} {b} 0.25"),
    "weights and times": "% sym weighted\n" + lines("{a} {b} 1 12000{t}"),
    "classes": lines("{t}\t{a}\t{b}\t1A\t1B"),
    "header": "time;source;target;weight\n" + lines("{t};{a};{b};0,5"),
    "title": "Who met whom,\nfrom,to\n" + lines("{a},{b}"),
    "Gephi": "Source,Target,Type,Id,Label,Weight\n" + lines("{a},{b},Undirected,{t},,1"),
    "other header": "who,whom\n" + lines("{a},{b}"),
    "comments": "# Undirected graph\n# FromNodeId\tToNodeId\n" + lines("{a}\t{b}"),
    "networkx": lines("{a} {b} {{'weight': 2}}"),
    "savetxt": lines("{a:.18e} {b:.18e}"),
    "spreadsheet": "\ufeffsource,target,\n" + lines("{a}.0,{b:.2E},"),
    "utf-16": PLAIN.encode("utf-16"),
    "matrix market": "%%MatrixMarket matrix coordinate pattern symmetric\n200 200 60\n" + PLAIN,
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "fast bzip2": bz2.compress(PLAIN.encode(), 1),
    "xz": lzma.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_published_forms_give_one_graph(written, form):
    assert pairs(read_graph(written(FORMS[form]))) == EXPECTED


def test_a_zipped_log_of_contacts_says_what_was_merged_and_dropped(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "tij.zip", "w") as archive:
        archive.writestr("tij.dat", lines("{t} {a} {b}\r\n{t} {b} {a}\r") + "90000 7 7\r\n")
        archive.writestr("__MACOSX/._tij.dat", "")
    assert read_graph(path).notes == (
        "tij.zip has 21 nodes and 60 edges.",
        "Columns 2 and 3 of its 121 rows are the nodes.",
        "Weights and times do not count: every pair that ever meets is one edge.",
        "Repeats of a pair, in either direction, merged: 60.",
        "Self-loops dropped: 1.",
        "Nodes kept without a neighbour: 1.",
    )


@pytest.mark.parametrize("marks", ["%%", "%"])
def test_a_matrix_keeps_its_nodes_without_an_entry(written, marks):
    banner = f"{marks}MatrixMarket matrix coordinate integer general\n% made up\n6 6 3\n"
    graph = read_graph(written(banner + "2 3 5\n3 5 2\n5 2 0\n"))
    assert dict(zip(graph.nodes, graph.degrees, strict=True)) == {
        1: 0,
        2: 1,
        3: 2,
        4: 0,
        5: 1,
        6: 0,
    }


def test_a_konect_banner_settles_the_columns(written):
    graph = read_graph(written("% sym posweighted\n1 2 3\n2 3 1\n3 4 2\n"))
    assert graph.degrees.tolist() == [1, 2, 2, 1]


MATRIX = "%%MatrixMarket matrix coordinate pattern general\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("% bip unweighted\n1 1\n1 2\n2 1\n", "two kinds of node"),
        (MATRIX + "2 3 2\n1 2\n2 3\n", "two kinds of node"),
        (MATRIX + "3 3 5\n1 2\n2 3\n", "declares 5 entries"),
        (MATRIX + "3 3 2\n0 1\n1 2\n", "nodes 1 to 3"),
        (MATRIX + f"{10**12} {10**12} 1\n1 2\n", "past the limit"),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n1\n0\n", "not a sparse"),
        ("0 1 0 0 1\n1 0 1 0 0\n0 1 0 1 0\n0 0 1 0 1\n1 0 0 1 0\n", "adjacency matrix"),
        (gzip.compress(gzip.compress(PLAIN.encode())), "packed twice"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_what_would_give_another_graph_is_refused(written, content, cause):
    with pytest.raises(InputError, match=cause):
        read_graph(written(content))


@pytest.mark.parametrize("nodes", [3, 4, 8, 20, 250])
@pytest.mark.parametrize("kind", ["plain", "loops", "weighted loops", "directed", "weighted arcs"])
def test_an_adjacency_matrix_is_refused_in_every_form(written, nodes, kind):
    graph = nx.cycle_graph(nodes, nx.DiGraph if kind in ("directed", "weighted arcs") else nx.Graph)
    if "loops" in kind:
        graph.add_edges_from((node, node) for node in graph)
    matrix = nx.to_pandas_adjacency(graph, dtype=int) * (7 if "weighted" in kind else 1)
    for header, index, sep in itertools.product((True, False), (True, False), ", "):
        with pytest.raises(InputError, match="adjacency matrix"):
            read_graph(written(matrix.to_csv(header=header, index=index, sep=sep)))


def test_an_edge_list_that_is_square_by_chance_can_be_read(written):
    rows = "1 2 3\n2 4 1\n3 1 2\n"
    edges = {frozenset({1, 2}), frozenset({2, 4}), frozenset({1, 3})}
    with pytest.raises(InputError, match="columns="):
        read_graph(written(rows))
    assert pairs(read_graph(written(rows), columns=(1, 2))) == edges
    assert pairs(read_graph(written("from to weight\n" + rows))) == edges


def test_a_first_row_of_sizes_is_not_taken_for_an_edge(written):
    path = written("20 60\n" + PLAIN)
    with pytest.raises(InputError, match="numbers of nodes and edges"):
        read_graph(path)
    assert pairs(read_graph(path, header=True)) == EXPECTED


def test_text_ids_stay_as_they_are(written):
    graph = read_graph(written('from,to,weight\nZoë,"Lee, Jo",2\n007,Zoë,1\n007,7,0\n'))
    assert pairs(graph) == {frozenset({"Zoë", "Lee, Jo"}), frozenset({"007", "Zoë"})}
    assert "Rows of weight 0 dropped: 1." in graph.notes
    assert "'007' and '7' count as different nodes." in graph.notes


def test_leading_zeros_and_long_numbers_keep_nodes_apart(written):
    for node in ("0100", "1" * 25):
        assert node in read_graph(written(f"{PLAIN}103 {node}\n")).nodes


def test_a_word_among_numbered_nodes_is_pointed_out(written):
    assert "['unknown'] also count" in repr(read_graph(written(PLAIN + "100 unknown\n")))


@pytest.mark.parametrize(
    "text",
    [
        "1 2 3\n2 3 1\n3 1 2\n",
        "".join(f"{t} {(7 * t) % 30} {100 + t % 9}\n" for t in range(30)),
        "".join(f"{t % 2} {2 + (7 * t) % 30} {t}\n" for t in range(30)),
        "15 sales\n17 stores\n21 sales\n",
    ],
)
def test_open_columns_are_asked_for(written, text):
    with pytest.raises(InputError, match="--graph-columns"):
        read_graph(written(text))
    assert "Columns 1 and 2" in read_graph(written(text), columns=(1, 2)).notes[1]


def test_columns_may_be_named(written):
    path = written("when,first,second\n" + lines("{t},{a},{b}"))
    assert pairs(read_graph(path, columns="first,second")) == EXPECTED
    with pytest.raises(InputError, match="Did you mean 'second'"):
        read_graph(path, columns=("first", "secnd"))


def test_an_open_header_is_asked_for(written):
    path = written("Ann Bob\nCy Di\nDi Ed\n")
    with pytest.raises(InputError, match="--graph-header"):
        read_graph(path)
    assert [len(read_graph(path, header=header).edges) for header in (False, True)] == [3, 2]


@given(
    seed=st.integers(0, 10**6),
    nodes=st.sampled_from([6, 30, 300]),
    rows=st.sampled_from([10, 100, 600]),
    step=st.sampled_from([0.1, 1, 20]),
    two_kinds=st.booleans(),
    time_first=st.booleans(),
)
def test_times_are_never_taken_for_nodes(written, seed, nodes, rows, step, two_kinds, time_first):
    rng = np.random.default_rng(seed)
    first = rng.integers(0, nodes, rows)
    second = (first + rng.integers(1, nodes, rows)) % nodes + nodes * two_kinds
    times = (np.arange(rows) * step).astype(int)
    table = (times, first, second) if time_first else (first, second, times)
    path = written("".join(f"{a} {b} {c}\n" for a, b, c in zip(*table, strict=True)))
    try:
        said = read_graph(path).notes[1]
    except InputError as error:
        said = str(error)
    assert ("Columns 2 and 3" if time_first else "Columns 1 and 2") in said or "Cannot tell" in said


@given(st.lists(st.tuples(st.text("ab7 ,", max_size=2), st.integers(0, 5)), min_size=1))
def test_a_saved_graph_reads_back_node_for_node(written, edges):
    source = nx.Graph(edges)
    source.add_node("alone")
    graph = as_graph(source)
    again = read_graph(written(edge_list(graph)))
    assert len(again.nodes) == source.number_of_nodes()
    assert np.array_equal(again.edges, graph.edges)


def test_graphml(written):
    source = nx.DiGraph([("a", "b", {"weight": 2}), ("b", "a"), ("b", "<c>")])
    source.add_node("alone")
    graph = read_graph(written(gzip.compress("\n".join(nx.generate_graphml(source)).encode())))
    assert dict(zip(graph.nodes, graph.degrees, strict=True)) == {
        "a": 1,
        "b": 2,
        "<c>": 1,
        "alone": 0,
    }
    assert {note.split()[0] for note in graph.notes} >= {"Weights", "Directions"}
    assert graph.plot().get_xlabel() == "degree"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no edges"),
        ("source,target\n", "a header and no edges"),
        ("1 1\n2 2\n", "no edge between two different nodes"),
        ("1\n2\n3\n", "1 column"),
        (PLAIN + "7\n", "line 61: A node is missing"),
        (PLAIN + "#REF! 7\n", "line 61: A node is missing"),
        (PLAIN * 4 + "1 2 3\n", "line 241: This has 3 columns"),
        ("digraph { a -> b }\n", "not an edge list"),
        ("<html></html>", "not GraphML"),
        ('<graphml><graph><edge source="a"/></graph></graphml>', "no target"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entity definitions"),
        ("<graphml><graph>", "not well-formed"),
        (gzip.compress(PLAIN.encode())[:-20], "Cannot unpack"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "file",
)
def test_bad_files_are_refused(written, content, message):
    with pytest.raises(InputError, match=message):
        read_graph(written(content))


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip"])
def test_an_archive_may_unpack_only_so_far(written, monkeypatch, kind):
    data = (PLAIN * 100).encode()
    path = written({"gzip": gzip, "bzip2": bz2, "xz": lzma, "zip": gzip}[kind].compress(data))
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("edges.txt", data)
    monkeypatch.setattr(unpacking, "MOST_BYTES", len(data))
    assert len(read_graph(path).edges) == 60
    monkeypatch.setattr(unpacking, "MOST_BYTES", len(data) - 1)
    with pytest.raises(InputError, match="more than the limit"):
        read_graph(path)


def test_an_archive_of_several_files_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "two.zip", "w") as archive:
        archive.writestr("monday.txt", PLAIN)
        archive.writestr("tuesday.txt", PLAIN)
    with pytest.raises(InputError, match="holds 2 files"):
        read_graph(path)
