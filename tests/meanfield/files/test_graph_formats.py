"""Graphs in the formats of network software, and pairs that are no edges."""

import gzip
import io
import re
import zipfile

import networkx as nx
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import InputError, read_graph
from meanfield.files.graphs.reading import as_graph


def pairs(graph):
    return {frozenset(map(str, edge)) for edge in graph.to_frame().itertuples(index=False)}


def saved(write, **options):
    def save(graph):
        write(graph, file := io.BytesIO(), **options)
        return file.getvalue()

    return save


def as_r_table(graph):
    frame = nx.to_pandas_edgelist(graph).set_axis(["V1", "V2", "weight"], axis=1)
    return frame.set_axis(frame.index + 1).to_csv(sep=" ", index_label=False, quoting=2).encode()


WRITERS = {
    "GraphML": saved(nx.write_graphml),
    "GEXF": saved(nx.write_gexf),
    "GML": saved(nx.write_gml),
    "Pajek": saved(nx.write_pajek),
    "attributes": saved(nx.write_edgelist),
    "R": as_r_table,
    "pandas": lambda graph: nx.to_pandas_edgelist(graph).to_csv().encode(),
}


@pytest.mark.parametrize("form", WRITERS)
@given(seed=st.integers(0, 10**6), directed=st.booleans(), packed=st.booleans())
def test_any_graph_survives_any_format(written, form, seed, directed, packed):
    graph = nx.relabel_nodes(nx.gnm_random_graph(9, 14, seed, directed), lambda n: f"{7 * n + 10}")
    for number, (_, _, data) in enumerate(graph.edges(data=True)):
        data["weight"] = (number + seed) % 3 / 2
    data = WRITERS[form](graph)
    expected = {frozenset((a, b)) for a, b, weight in graph.edges(data="weight") if weight}
    assert pairs(read_graph(written(gzip.compress(data) if packed else data))) == expected
    assert pairs(as_graph(graph)) == expected


def graphml(body, keys="", head=""):
    root = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:drawing">'
    nodes = "".join(f'<node id="{node}"/>' for node in "abc")
    return f"{head}{root}{keys}<graph>{nodes}{body}</graph></graphml>"


def gexf(edges, mode="", attributes=""):
    nodes = "".join(f'<node id="{node}"/>' for node in "abc")
    body = f"{attributes}<nodes>{nodes}</nodes><edges>{edges}</edges>"
    return f'<gexf xmlns="http://gexf.net/1.3"><graph{mode}>{body}</graph></gexf>'


AT = '<attvalue for="7" value="{0}" timestamp="{0}"/>'
AB, BC, AC = (f'<edge source="{a}" target="{b}"/>' for a, b in ("ab", "bc", "ac"))
ONE = '><data key="d">1</data></edge>'
VERTICES = '*Vertices 3\n1 "a"\n2 "b" 0.1 0.2\n3 c\n'
GML_NODES = "".join(f'node [ id {i} label "{node}" ]\n' for i, node in enumerate("abc"))
PATHS = {
    "a default weight of 0": graphml(
        (AB + BC).replace("/>", ONE) + AC,
        '<key id="d" for="edge" attr.name="Weight"><default>0</default></key>',
    ),
    "a flag": graphml(
        AB + BC + AC.replace("/>", ONE.replace("1", "false")), '<key id="d" attr.name="is_friend"/>'
    ),
    "foreign tags": graphml(AB + BC + '<y:edge source="a" target="c"/><y:node id="z"/><y:graph/>'),
    "tags within data": graphml(AB + BC + f'<data key="x"><graph>{AC}</graph></data>'),
    "GML with a repeat": f'Creator "me"\ngraph\n[\n{GML_NODES}'
    + "".join(
        f"edge [ source {a} target {b} value {w} ]\n" for a, b, w in ("011", "101", "121", "020")
    )
    + "]",
    "GEXF 1.3": gexf(AB + BC),
    "GEXF with mixed edges": gexf(
        AB.replace("/>", ' type="directed"/>') + BC.replace("/>", ' type="mutual"/>')
    ),
    "GEXF with times": gexf(
        AB.replace("/>", ' start="2020-01-05T10:00:00"/>')
        + BC.replace("/>", '><spells><spell start="1.5"/><spell timestamp="3"/></spells></edge>'),
        ' mode="dynamic"',
    ),
    "GEXF with weights in time": gexf(
        "".join(
            edge.replace("/>", f"><attvalues>{weights}</attvalues></edge>")
            for edge, weights in ((AB, AT.format(2) + AT.format(0)), (BC, ""), (AC, AT.format(0)))
        ),
        ' mode="dynamic"',
        '<attributes class="edge" mode="dynamic"><attribute id="7" title="Weight"/></attributes>',
    ),
    "relations": VERTICES + "*Arcs\n1: 1 2\n2: 1 3 0\n*Edgeslist\n2: 2 3\n",
    "zeros in other spellings": "from,to,weight\na,b,1.0D-02\nb,c,5%\na,c,0.0D+00\nc,a,0%\n",
    "arcs and edges": f'% x\n*Network x\n{VERTICES}*Arcs :1 "likes"\n1 2\n*Edges\n2 3 2 c Red',
    "lists": VERTICES + "*Edgeslist\n2 1 3\n*Partition p\n*Vertices 3\n1\n1\n2\n",
    "a Pajek matrix": VERTICES + "*Matrix\n0 0.5 0\n0 0 1\n0 0 0\n",
    "true and false": "from,to,tie\na,b,TRUE\na,c,FALSE\nb,c,TRUE\n",
    "a workbook": {
        "edges": [["source", "target", "weight"], ["a", "b", 1], ["b", "c", 0.5], ["a", "c", 0]]
    },
}


@pytest.mark.parametrize("form", PATHS)
def test_a_path_of_three_nodes(written, form):
    graph = read_graph(written(PATHS[form]))
    assert (pairs(graph), len(graph.nodes)) == ({frozenset("ab"), frozenset("bc")}, 3)


@pytest.mark.parametrize(("encoding", "name"), [("ISO-8859-2", "Łoś"), ("Shift_JIS", "花子")])
def test_xml_is_read_in_the_encoding_that_it_declares(written, encoding, name):
    text = graphml(AB, head=f'<?xml version="1.0" encoding="{encoding}"?>').replace(
        '"c"', f'"{name}"'
    )
    assert name in read_graph(written(text.encode(encoding))).nodes


def test_nodes_that_share_a_label_stay_apart(written):
    graph = read_graph(written('*Vertices 4\n1 "Jo"\n2 "Jo"\n3 "O\'Neil"\n*Edges\n1 2\n2 3\n'))
    assert graph.degrees.tolist() == [1, 2, 1, 0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (graphml(AB.replace('"b"', '"z"')), r"does not declare, \['z'\]"),
        (graphml(AB + '<node id="a"/>'), "declared twice"),
        (graphml(AB, head='<?xml version="1.0" encoding="klingon"?>'), "declares the encoding"),
        (PATHS["GEXF 1.3"].replace('target="c"', 'target="z"'), "does not declare"),
        ('<!DOCTYPE g [<!ENTITY a "b">]><gexf />', "entity definitions"),
        (VERTICES + "*Edges\n1 4\n", "does not declare"),
        (f"*Vertices {10**12}\n*Edges\n1 2\n", "past the limit"),
        (f"graph [ {GML_NODES} edge [ source 0 target 9 ] ]", "cannot be read as GML"),
    ],
    ids=lambda value: value if len(value) < 40 else "file",
)
def test_what_would_give_another_graph_is_refused(written, content, message):
    with pytest.raises(InputError, match=message):
        read_graph(written(content))


EDGES = pd.DataFrame(nx.gnm_random_graph(30, 90, seed=2).edges) + 100


@pytest.mark.parametrize("values", [[1, 0, 1], [2.5, 0, 0.1], [4, 0, 1]])
def test_an_unnamed_weight_of_0_is_no_edge(written, values):
    path = written(EDGES.assign(w=values * 30).to_csv(header=False, index=False))
    graph = read_graph(path)
    assert len(graph.edges) == 60
    assert "Column 3 was taken for the weight" in " ".join(graph.notes)
    assert len(read_graph(path, weight=False).edges) == 90


@pytest.mark.parametrize("header", [False, ["i", "j", "day"]])
def test_a_time_of_0_is_an_edge(written, header):
    path = written(EDGES.assign(t=range(90)).to_csv(header=header, index=False))
    assert len(read_graph(path, columns=(1, 2)).edges) == 90


@pytest.mark.parametrize(
    ("values", "header", "key"),
    [([0] * 30 + [1] * 60, False, 3), ([1, 0, 1] * 30, ["i", "j", "same_class"], "same_class")],
)
def test_a_zero_that_may_be_a_time_or_a_code_is_asked_about(written, values, header, key):
    path = written(EDGES.assign(x=values).to_csv(header=header, index=False))
    with pytest.raises(InputError, match=f"--graph-weight {key}.*--graph-weight none"):
        read_graph(path)
    assert [len(read_graph(path, weight=weight).edges) for weight in (key, False)] == [60, 90]


def test_fortran_writes_zero_with_a_d(written):
    banner = "%%MatrixMarket matrix coordinate real general\n3 3 3\n"
    graph = read_graph(written(banner + "1 2 1.5D+00\n2 3 1.0d-03\n1 3 0.0D+00\n"))
    assert graph.degrees.tolist() == [1, 2, 1]


def test_a_weight_that_cannot_be_read_is_pointed_out(written):
    graph = read_graph(written("from,to,weight\na,b,1\nb,c,#DIV/0!\na,c,\n"))
    assert "Rows whose weight is missing or no number, kept as edges: 2." in graph.notes


@pytest.mark.parametrize(
    ("saved", "is_stale", "edges"),
    [
        ("><f>1-1</f><v/>", True, None),
        ("><f>2-1</f><v>0</v>", True, None),  # as XlsxWriter leaves every formula
        ("><f>1-1</f><v>0</v>", False, 1),
        ("><f>2-1</f><v>1</v>", True, 2),
        (' t="str"><f>""</f><v></v>', False, 2),
    ],
)
def test_a_formula_counts_only_with_its_value(written, saved, is_stale, edges):
    path = written({"edges": [["from", "to", "weight"], ["a", "b", 1], ["b", "c", "=1-1"]]})
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(file := io.BytesIO(), "w") as changed:
        for name in book.namelist():
            text = re.sub("><f>1-1</f><v ?(/>|></v>)", saved, book.read(name).decode())
            changed.writestr(name, text if is_stale else text.replace('fullCalcOnLoad="1"', ""))
    if edges:
        assert len(read_graph(written(file.getvalue())).edges) == edges
    else:
        with pytest.raises(InputError, match="cell C3: This formula was saved without its value"):
            read_graph(written(file.getvalue()))
