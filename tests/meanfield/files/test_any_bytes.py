"""Whatever a file holds, a reader gives a result or an InputError."""

import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield import InputError, read_degrees, read_graph
from meanfield.files.groups.mixing import read_mixing

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAMPLES = [
    b"age,0-19,20+\n0-19,7.5,4\n20+,2,8.5\n",
    b'"0" "20"\n"0" 1 2\n"20" 3 4\n',
    b"1;2\n3;4\n",
    b"part,cnt,n\n0-19,0-19,1\n0-19,20+,2\n20+,0-19,3\n20+,20+,4\n",
    b"Title\n\nage,sex,n\n0-19,M,1\n0-19,F,2\n20+,M,3\n20+,F,4\nSource: us\n",
    b"area,0-9,10-19,20+,Total\nPeru,1,2,3,6\n",
    b"age_from,age_to,M,F,all\n0,19,1,2,3\n20,,3,4,7\n",
    b"degree,count\n2,50\n3,30\n",
    b"# t i j\n0 1 2 1\n20 2 3 0\n20 3 1 1\n",
    b"from to\n1 a b {'weight': 0}\n2 b c {}\n",
    b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 1\n2 3 0\n",
    b'*Vertices 3\n1 "a"\n*Arcs\n1 2 1\n*Edgeslist\n2 3\n*Matrix\n0 1 0\n0 0 1\n0 0 0\n',
    b'graph [ node [ id 0 label "a" ] node [ id 1 ] edge [ source 0 target 1 value 1 ] ]',
    b'<?xml version="1.0" encoding="latin1"?><graphml><key id="w" for="edge"><default>1</default>'
    b'</key><graph><edge source="a" target="b"><data key="w">2</data></edge></graph></graphml>',
    b'<gexf xmlns="http://gexf.net/1.3"><graph><nodes><node id="a"/><node id="b"/></nodes><edges>'
    b'<edge source="a" target="b" weight="1"/></edges></graph></gexf>',
    gzip.compress(b"1,2\n3,4\n", mtime=0),
]
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t ,;"#%-+./<>[(*0159a\x00\xff'),
    *(
        b"",
        b"NA",
        b"1e308",
        b"inf",
        b"Total",
        b"9" * 30,
        "²".encode(),
        "٣".encode(),
        b"\n\n",
        b",,",
    ),
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 6), st.sampled_from(PIECES)), max_size=4
)


def edited(data, edits):
    for place, length, piece in edits:
        start = place % (len(data) + 1)
        data = data[:start] + piece + data[start + length :]
    return data


def check(path):
    with suppress(InputError):
        assert sum(read_degrees(path).values()) == pytest.approx(1)
    with suppress(InputError):
        graph = read_graph(path)
        assert 0 <= graph.edges.min() < graph.edges.max() < len(graph.nodes)
    for tables in ((path, {"0-19": 1, "20+": 3}, None), ([[1, 2], [3, 4]], path, 20)):
        with suppress(InputError):
            mixing = read_mixing(*tables, "age")
            assert mixing.shares.sum() == pytest.approx(1)
            assert np.isfinite(mixing.contacts).all()


@settings(max_examples=400)
@given(st.builds(edited, st.sampled_from(SAMPLES), EDITS) | st.binary(max_size=40))
def test_damaged_text(written, data):
    check(written(data))


@given(EDITS)
def test_a_damaged_workbook(written, edits):
    whole = written({"ages": [["0-19", 1], ["20+", 3]]}).read_bytes()
    check(written(edited(whole, [(5 * place, *rest) for place, *rest in edits])))
