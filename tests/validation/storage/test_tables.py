"""No spreadsheet finds a formula in our CSV files, whatever it splits them on."""

import csv
import io

import pandas as pd
from hypothesis import example, given
from hypothesis import strategies as st

from validation.storage.tables import to_csv


@example("x;=1+1")
@given(st.text('x=+-@;,\t\n\r" ', max_size=8))
def test_no_cell_starts_a_formula(text):
    written = to_csv(pd.DataFrame({"name": ["a"], text: [text], "node": [(text, 1)]}))
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(written, newline=""), delimiter=separator)
        assert not any(cell.lstrip(" ").startswith(tuple("=+-@")) for row in rows for cell in row)


def test_other_text_and_numbers_stay_as_they_are():
    table = pd.DataFrame({"min(S, -I)": ["a; b - c"], "x": [-1.5]})
    assert pd.read_csv(io.StringIO(to_csv(table))).equals(table)
