"""The parts of a page, apart from any study."""

import math
import re
import shutil
import subprocess
from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import meanfield
from validation.report.page import Page
from validation.report.rounding import beside, interval, plus_minus, row_of
from validation.report.setting import described
from validation.report.study.next_steps import changed

NASTY = r"\input{x} 50% & $a_1^2$ #{~} <b>[*] é β √N ± 10⁻⁴ 一"


@pytest.mark.parametrize(
    ("mean", "error", "text"),
    [(0.12345, 0.002, "0.123 ± 0.002"), (185.21, 3.4, "185 ± 3"), (0.5, 0.0, "0.5")],
)
def test_a_mean_is_shown_to_the_digit_of_its_error(mean, error, text):
    assert plus_minus(mean, error) == text


def test_a_prediction_has_the_digits_of_the_sharpest_mean_beside_it():
    assert beside(163.34412, [0.9, 0.009, math.nan]) == "163.344"


@given(st.floats(-1e6, 1e6), st.floats(1e-7, 1e-3), st.floats(-5, 5))
def test_rounding_moves_no_gap_by_more_than_its_error(limit, share, gap):
    limit = limit if abs(limit) > 1e-6 else 1.0
    error = share * abs(limit)
    mean = limit + gap * error
    texts = row_of({"mean_field": limit, "mean": mean, "se": error})
    pairs = [texts[:2], [beside(limit, [error]), plus_minus(mean, error).partition(" ")[0]]]
    for pair in pairs:
        first, second = (float(text.replace(",", "")) for text in pair)
        assert (second - first) / error == pytest.approx(gap, abs=1.06)


def test_numbers_without_an_error_show_their_difference():
    assert row_of({"mesa": 182.1681, "compiled": 182.0829, "p": 0.74843}) == [
        "182.168",
        "182.083",
        "0.7484",
    ]


def test_a_narrow_interval_shows_its_width():
    assert interval(11.7123, 11.7101, 11.7152) == "11.7123 (11.7101 to 11.7152)"
    assert interval(math.nan, 0, 1) == "–"


def test_a_term_is_explained_once_right_after_its_first_use(parsed):
    page = Page(in_folder=False)
    for text in ("Nothing new.", "Ten replicas.", "One more replica."):
        page.paragraph(text)
    text = parsed(page.html()).text
    assert text.count("one simulated epidemic") == 1
    assert text.index("Ten") < text.index("one simulated epidemic") < text.index("One more")


def test_a_long_table_is_cut_on_the_page_and_whole_in_its_file(parsed):
    page = Page(in_folder=True)
    page.table("long", pd.DataFrame({"low": range(100), "a_i": 0.5}), "Rows.", own_names=["a_i"])
    shown = parsed(page.html())
    assert "first 30 of 100 rows" in shown.text
    assert "a_i" in shown.text
    assert (shown.addresses, len(page.tables["long"])) == (["long.csv", "long.tex"], 100)


@pytest.mark.slow
def test_every_table_compiles_as_latex_and_runs_none_of_a_users_text(saved_study, tmp_path):
    assert shutil.which("pdflatex"), "Install pdflatex."
    page = Page(in_folder=True)
    page.table("nasty", pd.DataFrame({NASTY: [NASTY, "[x]"], "y": [-1.5e-9, 2.0]}), f"a\n{NASTY}")
    files = [path for path in saved_study("pass")[1].glob("*.tex") if path.stem != "equations"]
    assert len(files) >= 6
    tables = [page.files["nasty.tex"].decode(), *(x.read_text(encoding="utf-8") for x in files)]
    parts = [r"\documentclass{article}\begin{document}", *tables, r"\end{document}"]
    (tmp_path / "all.tex").write_text("\n\n".join(parts), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True)
    assert run.returncode == 0, run.stdout[-1000:]
    assert not re.search(r"\\input\b", tables[0])


def test_a_built_in_description_names_what_was_changed():
    game = meanfield.scenario("sirsd-optimizers")
    assert described(game) == game.description
    copy = replace(game.with_parameters(mu=0.08), name="mine")
    assert "Figure 3" in described(copy)
    assert described(copy).endswith("departs from: mu is 0.08 in place of 0.1.")
    assert described(game, ("beta",)).endswith("departs from: beta varies.")
    assert "its equations differ" in described(replace(game, discount=0.01))
    assert described(replace(copy, description="Mine.")) == "Mine."


def test_a_command_changes_only_the_options_that_are_named():
    command = "epinash validate scenario.toml --agents-set a=1 --agents-set b=2 --seed 3 --out x"
    assert (
        changed(command, {"--agents-set": None, "--out": "a b"})
        == "epinash validate scenario.toml --seed 3 --out 'a b'"
    )
