"""Policies from elsewhere, and what a lone agent gains against them."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from meanfield import InputError, Policy, scenario, score, solve
from meanfield.certificate.best_response import best_response
from meanfield.dynamics.policy import refined
from meanfield.files.policies import MOST_ROWS
from meanfield.files.tables import read_table

GAME = scenario("sir-distancing")
CLEAN = "time,c[S],c[I]\n0,5,3\n10.5,4.25,2.5\n20,3.5,1.75\n100,5,3\n"
EXPECTED = np.array([[5, 5, 3], [4.25, 5, 2.5], [4.25, 5, 2.375]])  # at 0, 10.5 and 60


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "policy.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "title and blank rows": "Équilibre, β élevé;;\n;;\n" + EUROPEAN.replace("\n20", "\n\n;;\n20"),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "fractions and exponents": CLEAN.replace("4.25", "17/4").replace("2.5", "25e-1"),
    "numpy.savetxt": "# " + CLEAN.replace(",", " "),
    "comment": "# from my solver\n" + CLEAN,
    "other case": CLEAN.upper(),
    "other names": CLEAN.replace("time,c[S],c[I]", "t (days),c_S,c(I)"),
    "pandas index": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form, saved):
    found = score(GAME, saved(SAVED[form]))
    assert found.policy([0, 10.5, 60]) == pytest.approx(EXPECTED)
    assert found.notes == ("The policy does not give c[R], so the myopic choice was used.",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("4.25", "n/a"), "line 3, column 'c[S]': 'n/a' is not a finite number"),
        (CLEAN.replace("10.5", "#DIV/0!"), "line 3, column 'time': '#DIV/0!' is not a finite"),
        (CLEAN.replace("4.25", ""), "line 3, column 'c[S]': This cell is empty"),
        (CLEAN.replace("4.25", "4,25"), "line 3: This row has more cells than the first"),
        ("time;c[S]\n0;1,250\n100;5\n", "'1,250' could be 1250 or 1.25"),
        (CLEAN.replace("4.25", "11"), "It must be between 0 and 10"),
        (CLEAN.replace("100,", "90,"), "runs from t = 0 to 90, and the game from 0 to 100"),
        (CLEAN.replace("20,", "5,"), "The time 5 comes after 10.5. Sort the rows."),
        (CLEAN.replace("time", "x"), "No column is called 'time'"),
        (CLEAN.replace("c[S]", "c[Q]"), "Unknown state 'Q'"),
        (CLEAN.replace("c[S]", "c"), "'c' is chosen in several states"),
        (CLEAN.replace("c[I]", "c_S"), "give different values for c[S]"),
        ("time,speed\n0,1\n100,1\n", "No column is named after a decision"),
        ("", "holds no table"),
    ],
)
def test_a_mistake_is_named(text, message, saved):
    with pytest.raises(InputError, match=re.escape(message)):
        score(GAME, saved(text))


@given(
    st.lists(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3), min_size=2, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
)
def test_numbers_survive_any_dialect(tmp_path_factory, rows, dialect):
    path, rows = tmp_path_factory.getbasetemp() / "dialect.csv", [[0.5, 1, 2], *rows]
    frame = pd.DataFrame(rows, columns=["a", "b", "c"])
    frame.to_csv(path, sep=dialect[0], decimal=dialect[1], index=False)
    assert read_table(path).numbers(range(3)).tolist() == rows


def test_every_form_of_one_policy_scores_alike(saved):
    def contacts(time):
        return 3 if 10.3 <= time < 40 else 5

    rows = {"time": [0, 10.3, 10.3, 40, 40, 100], "c[S]": [5, 5, 3, 3, 5, 5]}
    forms = [
        pd.DataFrame(rows),
        pd.DataFrame(rows).set_index("time"),
        saved(pd.DataFrame(rows).to_csv(index=False)),
        {"c[S]": contacts},
        lambda time: {"c[S]": contacts(time), "c[I]": 3},
        lambda time: [contacts(time), 5, 3],
    ]
    sizes = [score(GAME, form).outcomes["final_size"] for form in forms]
    assert sizes == pytest.approx([sizes[0]] * len(forms), abs=1e-7)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (3, "Expected a policy"),
        (lambda time: [1, 2], "It must be a number for each of c[S], c[R], c[I]"),
        ({"c[S]": float("nan")}, "c[S] is nan"),
        ({"d[S]": 1}, "Did you mean 'c[S]'?"),
    ],
)
def test_a_wrong_function_is_named(policy, message):
    with pytest.raises(InputError, match=re.escape(message)):
        score(GAME, policy)


def test_a_value_for_each_day_is_held_through_that_day(saved):
    days = pd.DataFrame({"day": range(100), "c[S]": 4 + np.arange(100) // 10 % 2, "c[I, R]": 3})
    with pytest.raises(InputError, match=r"from t = 0 to 99.*hold=True \(--hold\)"):
        score(GAME, days)
    held = score(GAME, saved(days.to_csv(index=False)), hold=True)
    assert held.policy([9.99, 10, 89.99, 100])[:, 0].tolist() == [4, 5, 4, 5]
    assert not held.notes

    def slopes(time, y):
        s, i, _ = y
        c = 4 + time // 10 % 2
        new = GAME.parameter("beta").value * c * s * 3 * i
        return [-new, new - 0.1 * i, 0.1 * i]

    end = solve_ivp(slopes, (0, 100), [0.99, 0.01, 0], rtol=1e-10, atol=1e-12, max_step=1).y[:, -1]
    assert held.shares[["S", "I", "R"]].iloc[-1].tolist() == pytest.approx(end, abs=1e-6)


def test_a_last_row_that_is_held_for_long_is_pointed_out():
    held = score(GAME, pd.DataFrame({"time": [0, 10], "c[S, I, R]": [5, 3]}), hold=True)
    assert held.policy([9, 99])[:, 0].tolist() == [5, 3]
    assert "The policy's last row, at t = 10, was held until the horizon." in held.notes
    with pytest.raises(InputError, match="Only a table's rows"):
        score(GAME, {"c[S]": 4}, hold=True)


def test_a_long_table_costs_only_where_it_changes():
    times = np.arange(MOST_ROWS) * 100 / MOST_ROWS
    table = pd.DataFrame({"time": times, "c[S]": np.where(times < 30, 3, 5)})
    long, short = (score(GAME, rows, hold=True) for rows in (table, table.iloc[[0, 30_000]]))
    assert dict(long.outcomes) == dict(short.outcomes)


def test_a_table_that_is_too_long_for_its_game_is_refused_as_such(monkeypatch):
    monkeypatch.setattr("meanfield.files.policies.MOST_NUMBERS", 100_000)
    times = np.linspace(0, 100, 2_000)
    with pytest.raises(InputError, match="this changes in 1,999"):
        score(GAME, pd.DataFrame({"time": times, "c[S]": times / 20}))


@pytest.mark.slow
def test_the_longest_table_scores_as_its_function_does(saved):
    def contacts(time):
        return 4 + np.sin(time / 5)

    times = np.linspace(0, 100, MOST_ROWS)
    table = pd.DataFrame({"time": times, "c[S]": contacts(times)})
    found, expected = score(GAME, saved(table.to_csv())), score(GAME, {"c[S]": contacts})
    assert found.exploitability == pytest.approx(expected.exploitability, rel=1e-5)
    assert dict(found.outcomes) == pytest.approx(dict(expected.outcomes), rel=1e-5)


@pytest.mark.slow
def test_a_long_and_jagged_table_is_scored_with_a_warning():
    contacts = np.random.default_rng(0).uniform(2, 5, MOST_ROWS)
    table = pd.DataFrame({"time": np.linspace(0, 100, len(contacts)), "c[S]": contacts})
    with pytest.warns(UserWarning, match="accurate to only"):
        jagged = score(GAME, table)
    # Infection is linear in the contacts, so noise this fast acts as its mean does.
    steady = score(GAME, {"c[S]": 3.5})
    assert jagged.outcomes["final_size"] == pytest.approx(steady.outcomes["final_size"], rel=2e-3)


def test_an_equilibrium_saved_as_a_table_is_still_one(saved):
    nash = solve(GAME)
    again = score(GAME, saved(nash.policy.to_frame().to_csv(index=False)))
    assert again.concept == "given"
    assert again.exploitability < 1e-6
    assert dict(again.outcomes) == pytest.approx(dict(nash.outcomes), rel=1e-4)


def test_the_gain_against_the_myopic_policy_matches_a_separate_calculation():
    tight = {"rtol": 1e-10, "atol": 1e-12, "dense_output": True}
    rates = np.linspace(0, 10, 20_001)
    utility = (rates * (10 - rates)) ** 0.25

    def forward(_, y):
        return [-0.45 * y[0] * y[1], (0.45 * y[0] - 0.1) * y[1]]

    def backward(time, y):
        best, usual, ill = y  # each less the value of the recovered
        risk = 0.09 * shares(time)[1]
        return [
            5**0.5 - (utility + risk * rates * (ill - best)).max(),
            -risk * 5 * (ill - usual),
            5**0.5 - (3**0.5 - 4) + 0.1 * ill,
        ]

    shares = solve_ivp(forward, (0, 100), [0.99, 0.01], **tight).sol
    best, usual, _ = solve_ivp(backward, (100, 0), [0, 0, 0], rtol=1e-8, atol=1e-9).y[:, -1]
    found = score(GAME, {"c[S, R]": 5, "c[I]": 3})
    assert found.exploitability == pytest.approx(best - usual, rel=1e-5)
    assert found.gains[["I", "R"]].tolist() == pytest.approx([0, 0], abs=1e-9)


def test_exploitability_counts_only_occupied_states():
    found = score(GAME.with_parameters(i0=0), {"c[S, R]": 5, "c[I]": 1})
    assert found.exploitability < 1e-9
    assert found.gains["I"] > 1


def test_the_best_response_to_an_equilibrium_is_itself():
    policy, times = solve(GAME).policy, np.linspace(0, 100, 77)
    assert best_response(GAME, policy)(times) == pytest.approx(policy(times), abs=1e-4)


@settings(max_examples=10)
@given(st.floats(0, 10), st.floats(0, 6), st.floats(0, 10))
def test_no_policy_loses_people_or_beats_the_planner(early, ill, late):
    found = score(GAME, pd.DataFrame({"time": [0, 100], "c[S]": [early, late], "c[I]": ill}))
    assert found.shares.sum(axis=1).to_numpy() == pytest.approx(1)
    assert found.outcomes["welfare"] < 223.0255
    assert found.exploitability > 0


@given(st.lists(st.floats(-5, 5), min_size=6, max_size=6), st.lists(st.floats(0, 2), max_size=5))
def test_refining_a_policy_changes_nothing(points, edges):
    policy = Policy(("c",), np.array([0.0, 1, 2]), np.reshape(points, (2, 3, 1)))
    times = np.linspace(0.013, 1.987, 20)
    assert refined(policy, [0, *edges, 2])(times) == pytest.approx(policy(times), abs=1e-9)
    assert min(points) <= policy(times).min() <= policy(times).max() <= max(points)
