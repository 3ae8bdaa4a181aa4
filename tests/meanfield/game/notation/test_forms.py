import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import meanfield
from meanfield import Game, InputError, Transition
from meanfield.game import equations
from meanfield.game.notation.latex import escape

AWKWARD = meanfield.load(Path(__file__).parent / "awkward.toml")


def with_rate(rate, **parameters):
    return Game(
        parameters={"horizon": 1, **parameters},
        states={"health": {"S": 0.9, "I": 0.1}},
        transitions=[Transition("S", "I", rate)],
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_fits_the_page(tmp_path):
    games = [AWKWARD, *map(meanfield.scenario, meanfield.scenario_names())]
    parts = [re.split(r"\\(?:begin|end)\{document\}", equations(game, "latex")) for game in games]
    letters = " ".join(escape(chr(code)) for code in [*range(0x500), *range(0x2000, 0x2300)])
    body = "".join(part[1] for part in parts) + "{\\raggedright " + letters + "\\par}"
    (tmp_path / "all.tex").write_text(f"{parts[0][0]}\\begin{{document}}{body}\\end{{document}}")
    command = ["pdflatex", "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    too_wide = re.findall(r"Overfull \\hbox \(([\d.]+)pt", done.stdout)
    assert max(map(float, too_wide), default=0) < 50  # the margin is 57 points


def test_an_authors_text_stays_text():
    latex, html = equations(AWKWARD, "latex"), equations(AWKWARD, "html")
    assert latex.isascii()
    assert r"\input" not in latex
    assert latex.count(r"\end{longtable}") == latex.count(r"\begin{longtable}")
    page = ElementTree.fromstring(html.replace("<wbr>", ""))
    assert not {"b", "script"} & {element.tag for element in page.iter()}
    assert AWKWARD.description in "".join(page.itertext())
    assert not re.search(r"https?:|src=|url\(", html)


@pytest.mark.parametrize(
    ("rate", "text", "latex"),
    [
        ("beta_e * (mu - (i0 - 1))", "β_e·(μ − (i0 − 1))", r"\beta _{e}\,(\mu - (i_{0} - 1))"),
        ("(mu / 2)**2**mu", "(μ/2)^(2^μ)", r"\left( \frac{\mu }{2} \right)^{2^{\mu }}"),
        (
            "dose_cost * 2 * 3e-7",
            "dose_cost·2·3e-07",
            r"\textit{dose\_cost} \cdot 2 \cdot 3 \times",
        ),
    ],
)
def test_names_and_brackets_are_set_as_in_a_paper(rate, text, latex):
    game = with_rate(rate, beta_e=1, mu=1, i0=1, dose_cost=1)
    assert text in equations(game)
    assert latex in " ".join(equations(game, "latex").split())


def test_names_that_would_look_alike_stay_as_they_were_typed():
    text = equations(with_rate("beta * β * V", beta=1, β=2, V=3))
    assert "beta·β·V·(U[I] − U[S])" in text


def test_a_game_shows_its_diagram_and_equations_in_a_notebook():
    html = meanfield.scenario("sirs-vaccination")._repr_html_()
    moves = re.search(r'aria-label="[^:]*: ([^"]*)\."', html)[1].split(", ")
    assert sorted(moves) == ["I to R", "R to S", "S to I", "S to V", "V to S"]
    assert html.count('<div class="equation">') > 8
    assert "outside to W" in AWKWARD._repr_html_()


def test_a_part_that_cannot_be_printed_is_named_and_no_equation_is_given():
    @dataclass(frozen=True)
    class Delayed(Transition):
        delay: float = 0.0

    game = replace(with_rate(1), transitions=[Delayed("S", "I", 1, delay=3)])
    assert "They would have to leave out: delay." in equations(game)
    assert "/dt" not in equations(game)


def test_equations_of_endless_length_are_declined(monkeypatch):
    monkeypatch.setattr("meanfield.game.notation.formulas._MOST_TERMS", 1000)
    text = equations(with_rate("total(" * 40 + "1" + ")" * 40))
    assert "not printed" in text
    assert "horizon" in text


def test_an_unknown_form_is_refused():
    with pytest.raises(InputError, match="Did you mean 'latex'"):
        equations(AWKWARD, "latx")


@pytest.mark.parametrize(
    ("sees", "choice"),
    [
        ("neighbours", "−dV[S,ν]/dt = max_{n_min ≤ n ≤ 1}("),
        ("nothing", "n[S] = argmax_{n_min ≤ n ≤ 1}(Σ_{ν}(S[ν]·H[S,ν](n)))"),
    ],
)
def test_a_static_graph_is_not_printed_as_the_annealed_one(sees, choice):
    game = meanfield.scenario("network-sir")
    text = equations(replace(game, network=replace(game.network, sees=sees)))
    assert "·N[I,ν]·S[ν]" in text
    assert "k·I" not in text
    assert choice in text


def test_an_event_and_a_steady_state_are_stated():
    game = with_rate("I * (1 + variant)", variant=0, hazard=0.1)
    parameters = {"horizon": 1, "hazard": 0.1}
    dated = replace(game, parameters=parameters, events={"variant": meanfield.Event("hazard")})
    assert "further term hazard·(U[h](t) − V[h])" in " ".join(equations(dated).split())
    steady = equations(replace(meanfield.scenario("sis-precaution"), start="stationary"))
    assert "starts in a steady state" in steady
    assert "V = 0" not in steady
