import csv
import io
import subprocess
import sys
from dataclasses import replace

import matplotlib
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import meanfield
import validation
from validation.storage.tables import to_csv

MARKUP = '<script>alert("$x^$")</script> & co'


@pytest.fixture(scope="module")
def study(guessing_game):
    equilibrium = meanfield.solve(replace(guessing_game, name=MARKUP, description=MARKUP))
    return validation.validate(equilibrium, [100, 400, 3200], 120, seed=1, jobs=1)


@pytest.fixture(scope="module")
def page(study, parsed):
    return parsed(study.to_html())


def test_the_report_needs_no_other_file(page):
    assert len(page.addresses) >= 4
    assert all(address.startswith("data:") for address in page.addresses)


def test_the_verdicts_come_before_the_figures(study, page):
    opening = page.text.partition("The prediction, and the agents")[0]
    assert all(reason in opening for reason in study.to_frame().reason[:2])
    assert page.tags.index("h2") < page.tags.index("img")


def test_the_tables_have_headings_in_words(page):
    assert "95 % interval, from" in page.text
    assert "bias times n" not in page.text


def test_every_quantity_and_the_certificate_stand_in_the_report(study, page):
    assert (study.deviation.starts[["limit_gain_low", "limit_upper_bound"]] >= 0).all(axis=None)
    for words in ("any lasting error is below", "the share of I at t = ", "by the certificate"):
        assert words in page.text


def test_a_users_text_stays_text(study, page, parsed):
    results = (study, study.equilibrium)
    for shown in (page, *(parsed(result._repr_html_()) for result in results)):
        assert "script" not in shown.tags
        assert MARKUP in shown.text


def test_mesa_runs_the_small_sizes_and_is_checked_against_the_compiled_engine(study):
    assert study.convergence.table.engine.tolist() == ["mesa", "mesa", "compiled"]
    assert study.sections["cross_check"].verdict == "pass"


def test_a_failed_section_fails_the_study(study):
    failed = replace(study.sections["cross_check"], verdict="fail")
    assert replace(study, sections={"cross_check": failed}).verdict == "fail"


def test_every_result_plots_on_given_axes_and_has_a_table(study, guessing):
    style = dict(matplotlib.rcParams)
    deviation = validation.deviate(guessing, 20, 30, jobs=1)
    for result in (study, study.convergence, study.deviation, deviation):
        ax = Figure().subplots()
        assert result.plot(ax) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert len(result.to_frame())
        assert len(repr(result).splitlines()) < 30
    assert dict(matplotlib.rcParams) == style


@pytest.mark.slow
def test_importing_changes_no_style():
    program = (
        "import matplotlib; before = matplotlib.rcParams.copy()\n"
        "import abm, validation.report.study.order; validation.validate, abm.Person\n"
        "after = matplotlib.rcParams\n"
        "print([key for key in before if key != 'backend' and before[key] != after[key]])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0"), min_size=1))
def test_no_cell_of_a_csv_file_is_a_formula(text):
    written = to_csv(pd.DataFrame({f"={text}": [text], "number": [-1.5]}))
    (name, _), (cell, number) = csv.reader(io.StringIO(written, newline=""))
    assert (name[:2], number) == ("'=", "-1.5")
    assert name[2:].replace("'", "") == cell.replace("'", "") == text.replace("'", "")
    assert cell[0] not in "=+-@"
