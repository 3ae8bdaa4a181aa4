"""Tables and edge lists are laid out by the same rules."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield import InputError, read_graph
from meanfield.files.groups.mixing import read_mixing
from meanfield.files.tables import read_table

ABOVE = [
    [],
    ["Contacts"],
    ["Who met whom at school", ""],
    ["Contacts at the school in 2020"],
    ["# made by hand; checked, twice"],
    ["% from MATLAB", "// and C"],
    ["```csv"],
]
BELOW = [[], ["", "Source: a survey"], ["# the end"], ["```"]]


@settings(max_examples=60)
@given(
    seed=st.integers(0, 99),
    mark=st.sampled_from(",;|\t "),
    declared=st.booleans(),
    above=st.sampled_from(ABOVE),
    head=st.sampled_from(["plain", "units", "row names", "comment", "repeated"]),
    below=st.sampled_from(BELOW),
)
def test_one_file_reads_alike_as_both(written, seed, mark, declared, above, head, below):
    edges = nx.gnm_random_graph(9, 12, seed).edges
    rows = [[str(a + 20), str(b + 20), str(1 + (a + b) % 3)] for a, b in edges]
    names = ["i", "j", "k"]
    table = {
        "plain": [names, *rows],
        "units": [names, ["-", "-", "(days)"], *rows],
        "row names": [[f'"{x}"' for x in names], *([f'"{n}"', *x] for n, x in enumerate(rows, 1))],
        "comment": [["# i", "j", "k"], *rows],
        "repeated": [names, *rows[:5], names, *rows[5:]],
    }[head]
    lines = [f"sep={mark}"] * declared + above + [mark.join(row) for row in table] + below
    path = written("\n".join(lines) + "\n")
    found = read_table(path)
    assert [list(row[-3:]) for row in found.rows] == rows
    graph = read_graph(path)
    assert {frozenset(edge) for edge in graph.to_frame().to_numpy() - 20} == set(
        map(frozenset, edges)
    )
    assert graph.degrees.all()


@pytest.mark.parametrize(
    "text",
    [
        "from,to\nAnn,Bo\n\nBo,Cy\nsource,Cy\n",
        "from,to\n(a),(b)\n(b),(c)\nNote,(c)\n",
        "Table 3\nfrom to\na b\nb c\nc d\n",
        "Year:,2020\n\n1,2\n2,3\n3,4\n",
        "from,to,place,day\na,b,home,Monday\nb,c,,\nc,d,,\n",
        "V3,V4,1\nV1,V2,1\nV4,V5,1\n",
        "from,to,place\na,b,home\nb,c,work;bus\nc,d,\n",
    ],
)
def test_titles_and_names_are_told_apart(written, text):
    assert len(read_graph(written(text)).edges) == 3


def test_a_separator_that_comes_and_goes_is_text(written):
    rows = [f"{i},{i + 1},{'home' if i % 3 == 1 else 'work;bus'}" for i in range(20)]
    path = written("\n".join(["from,to,place", *rows]))
    assert (len(read_graph(path).edges), read_table(path).width) == (20, 3)


def test_spaces_group_thousands_but_not_nodes(written):
    path = written("".join(f"{1000 + 20 * i}\t{100 + i % 7} {101 + i % 7}\n" for i in range(30)))
    assert read_table(path).numbers([1])[0, 0] == 100_101
    assert len(read_graph(path, columns=(2, 3)).edges) == 7


def test_a_per_cent_sign_may_start_a_header(written):
    assert read_table(written("% of people,degree\n60,2\n40,5\n")).names[1] == "degree"


def test_what_stands_below_the_ages_does_not_replace_them(written):
    text = "age,20+,0-19\ngroup,mean,mean\n0-19,1,8\n20+,9,2\n"
    with pytest.raises(InputError, match="line 2"):
        read_mixing(written(text), {"0-19": 1, "20+": 3}, None, "age")


@pytest.mark.parametrize(
    "text",
    [
        "age,20+,0-19\n-,(a day),(a day)\n0-19,1,8\n20+,9,2\n",
        "20+,0-19,\n1,8,0-19\n9,2,20+\n",
        ",0-19,20+\n0-19,８,１．０\n20+,２,９\n",
    ],
)
def test_further_layouts_of_a_matrix(written, text):
    found = read_mixing(written(text), {"0-19": 1, "20+": 3}, None, "age")
    assert found.contacts.tolist() == [[8, 1], [2, 9]]


@pytest.mark.parametrize("form", ["{:.18e} {:.18e}", "{},0;{},0"])
def test_ages_that_were_saved_as_floats(written, form):
    path = written("\n".join(form.format(age, 200 + age) for age in range(80)))
    found = read_mixing(np.eye(2), path, [0, 20], "age")
    assert found.shares[0] == pytest.approx(sum(range(200, 220)) / sum(range(200, 280)))
