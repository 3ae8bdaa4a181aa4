from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import meanfield
from meanfield import Game, InputError, Outcome, Transition, scenario, solve, stratify
from meanfield.files.groups.mixing import read_mixing
from meanfield.files.scenarios import read_toml

SIR = Game(
    parameters={"horizon": 40, "beta": 0.6, "mu": 0.2},
    states={"health": {"S": 0.99, "I": 0.01, "R": 0}},
    infected="I",
    transitions=[Transition("S", "I", "beta * I"), Transition("I", "R", "mu")],
    outcomes={"final_size": Outcome("final", "1 - S")},
)
LOPSIDED, SIZES = np.array([[6.0, 0.5], [4.0, 1.0]]), {"young": 30, "old": 70}
MATRIX = "age,0-19,20-64,65+\n0-19,7.5,4,0.5\n20-64,2,8.5,0.5\n65+,0.25,2,1.5\n"
POPULATION = "age,people\n0-9,100\n10-19,150\n20-64,550\n65+,200\n"


@pytest.fixture
def mixing(tmp_path):
    def read(matrix=MATRIX, population=POPULATION, bands=None):
        paths = tmp_path / "contacts.csv", tmp_path / "population.csv"
        for path, text in zip(paths, (matrix, population), strict=True):
            path.write_text(text, encoding="utf-8")
        return read_mixing(*paths, bands, "age")

    return read


def test_the_row_is_the_person_exposed():
    with pytest.warns(UserWarning, match="not reciprocal.*old with young"):
        game = stratify(SIR, LOPSIDED, SIZES, parameters={"mu": {"old": 0.1}})
    assert "have no counterpart" in game.description  # and so in the report

    def susceptible(contacts):
        rates = 0.6 * contacts / abs(np.linalg.eigvals(contacts)).max()

        def slope(_, y):
            new = y[:2] * (rates @ y[2:])
            return [*-new, *(new - [0.2, 0.1] * y[2:])]

        return solve_ivp(slope, (0, 40), [0.99, 0.99, 0.01, 0.01], rtol=1e-9, atol=1e-12).y[:2, -1]

    found = 1 - meanfield.by_group(solve(game)).final_size.to_numpy()
    assert found == pytest.approx(susceptible(LOPSIDED), abs=1e-6)
    assert np.abs(found - susceptible(LOPSIDED.T)).max() > 0.1


@pytest.mark.parametrize(
    ("rate", "of_met", "imported"),
    [
        ("1 - exp(-beta * I)", lambda met: 1 - np.exp(-0.6 * met), 0),
        ("-exp(-beta * I) + 1", lambda met: 1 - np.exp(-0.6 * met), 0),
        ("beta - beta * S - beta * R", lambda met: 0.6 * met, 0),
        ("beta * I + 0.01", lambda met: 0.6 * met, 0.01),
    ],
)
def test_activity_multiplies_all_of_a_rate_but_imported_cases(rate, of_met, imported):
    contacts = np.array([[6.0, 1.4], [0.6, 1.0]])
    totals, radius = contacts.sum(axis=1), abs(np.linalg.eigvals(contacts)).max()

    def slope(_, y):
        new = y[:2] * (totals / radius * of_met(contacts @ y[2:] / totals) + imported)
        return [*-new, *(new - 0.2 * y[2:])]

    left = solve_ivp(slope, (0, 40), [0.99, 0.99, 0.01, 0.01], rtol=1e-9, atol=1e-12).y[:2, -1]
    game = replace(SIR, transitions=[Transition("S", "I", rate), SIR.transitions[1]])
    found = meanfield.by_group(solve(stratify(game, contacts, SIZES))).final_size
    assert found.to_numpy() == pytest.approx(1 - left, abs=1e-6)


def test_a_balanced_matrix_has_as_many_contacts_each_way():
    between = (0.3 * 0.5 + 0.7 * 4) / 2
    balanced = [[6, between / 0.3], [between / 0.7, 1]]
    games = stratify(SIR, LOPSIDED, SIZES, reciprocal=True), stratify(SIR, balanced, SIZES)
    first, second = (solve(game).shares.to_numpy() for game in games)
    assert first == pytest.approx(second, abs=1e-9)


@pytest.mark.parametrize("name", ["sir-distancing", "sirsd-followers"])
def test_mixing_in_proportion_changes_nothing(name):
    whole = solve(scenario(name)).outcomes
    split = solve(stratify(scenario(name), [[3, 7], [3, 7]], SIZES)).outcomes
    assert dict(split) == pytest.approx(dict(whole), rel=1e-4)


@settings(max_examples=10)
@given(st.lists(st.floats(0.1, 20), min_size=4, max_size=4), st.floats(0.05, 0.95))
def test_the_matrix_leaves_the_reproduction_number_as_it_was(contacts, share):
    game = stratify(SIR, np.reshape(contacts, (2, 2)), [share, 1 - share], reciprocal=True)
    assert meanfield.reproduction_number(solve(game)).iloc[0] == pytest.approx(0.99 * 3, rel=1e-6)


def test_those_with_more_to_lose_take_more_care():
    game = stratify(scenario("sir-distancing"), [[3, 7], [3, 7]], SIZES, parameters={"a_i": [2, 8]})
    assert game.parameter("a_i_old").value == 8
    assert read_toml(game.to_toml()) == game
    assert "split by age into 2 groups" in game.description
    young, old = meanfield.by_group(solve(game))["lowest c[S]"]
    assert old < 0.8 * young


@pytest.mark.parametrize(
    "files",
    [
        {},
        {"matrix": "7.5 4 0.5\n2 8.5 0.5\n0.25 2 1.5\n", "bands": [0, 20, 65]},
        {"matrix": ";65+;0-19;20-64\n0-19;0,5;7,5;4\n20-64;0,5;2;8,5\n65+;1,5;0,25;2\n"},
        {"population": "65+\t200\n0-19\t250\n20-64\t550\nTotal\t1000\n"},
        {"population": "people,age\n250,0-19\n550,20-64\n200,65+\n"},
        {"population": "0.25\n0.55\n0.2\n"},
    ],
)
def test_files_in_several_forms(mixing, files):
    found = mixing(**files)
    assert found.labels == ["age_0_19", "age_20_64", "age_65_plus"]
    assert found.shares == pytest.approx([0.25, 0.55, 0.2])
    assert found.contacts.tolist() == [[7.5, 4, 0.5], [2, 8.5, 0.5], [0.25, 2, 1.5]]


def test_ages_sorted_as_text_do_not_label_a_matrix(mixing):
    files = "1 2 3\n4 5 6\n7 8 9\n", "age,people\n0-4,20\n10+,50\n5-9,30\n"
    with pytest.raises(InputError, match="not in increasing order"):
        mixing(*files)
    assert mixing(*files, 5).shares == pytest.approx([0.2, 0.3, 0.5])


def test_single_years_are_summed_into_the_customary_bands(mixing):
    matrix = pd.DataFrame(np.eye(16) + 1).to_csv(header=False, index=False)
    years = "group_name,value\n" + "".join(f"{age},10\n" for age in range(84)) + "84+,70\n"
    with pytest.warns(UserWarning, match="taken to be the ages 0-4"):
        guessed = mixing(matrix, years)
    assert guessed.labels[-2:] == ["age_70_74", "age_75_plus"]
    assert guessed.shares * 910 == pytest.approx([50] * 15 + [160])
    assert mixing(matrix, years, 5).labels == guessed.labels


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"matrix": "1,2,3\n4,5,6\n"}, "2 × 3"),
        ({"matrix": MATRIX + "Total,1,2,3\n"}, "4 × 3"),
        ({"matrix": MATRIX.replace("8.5", "-1")}, "not negative"),
        ({"matrix": MATRIX.replace("8.5", "n/a")}, "line 3"),
        ({"matrix": "1,2\n3,4\n"}, "--bands"),
        ({"bands": 5}, "No group of the matrix starts at age 5"),
        ({"population": "0-14,100\n15-64,500\n65+,200\n"}, "No row starts at age 20"),
        ({"population": POPULATION.replace("100", "")}, "line 2"),
        ({"population": POPULATION.replace("200", "0")}, "Nobody is in '65"),
        ({"population": "child,1\nadult,2\nelder,3\n"}, "not in both tables"),
    ],
)
def test_bad_files_are_refused(mixing, files, message):
    with pytest.raises(InputError, match=message):
        mixing(**files)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"mu": [1, 2, 3]}, "Give 2 values"),
        ({"mu": {"olds": 1}}, "Did you mean 'old'"),
        ({"nu": [1, 2]}, "Unknown parameter"),
        ({"horizon": [1, 2]}, "share the horizon"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        stratify(SIR, LOPSIDED, SIZES, parameters=parameters, reciprocal=True)


def test_a_network_game_cannot_be_stratified():
    with pytest.raises(InputError, match="cannot combine a network"):
        stratify(scenario("network-sir"), LOPSIDED, SIZES)
