"""A game must list every state that carries the infection."""

import pytest

import meanfield
from meanfield import InputError
from meanfield.dynamics.carriers import unlisted_notes
from meanfield.game import model_of


def game(infected, *moves):
    moves = [move.split(maxsplit=2) for move in (*moves, "I R 0.1")]
    states = {state: 0 for move in moves for state in move[:2]} | {"S": 0.999, "I": 0.001}
    return meanfield.Game(
        infected=infected,
        parameters={"horizon": 50},
        states={"health": states},
        transitions=[meanfield.Transition(*move) for move in moves],
    )


SEIR = ("S E 0.3 * I", "E I 0.25")
UNLISTED = {
    "a latent stage": ("E", SEIR),
    "two stages": ("E, F", ("S E 0.3 * I", "E F 1", "F I 1")),
    "a latent stage and imports": ("E", ("S E 0.001 + 0.3 * I", "E I 0.25")),
    "imports past the latent stage": ("E", (*SEIR, "S I 0.001")),
    "among the living": ("E", ("S E 0.3 * I / (S + E + I + R)", "E I 0.25")),
    "no symptoms": ("A", ("S I 0.2 * (I + A)", "S A 0.1 * (I + A)", "A R 0.1")),
    "funerals": ("D", ("S I 0.001 + 0.2 * I + 0.1 * D", "I D 0.1", "D R 1")),
    "relapse": ("R", ("S I 0.3 * I", "R I 0.01")),
    "reinfection of the latent": ("L", ("S L 0.3 * I", "S I 0.03 * I", "L I 0.01 + 0.1 * I")),
}
WHOLE = {
    "waning": ("S I 0.3 * I", "R S 0.01"),
    "imports": ("S I 0.001 + 0.3 * I / (S + I + R)", "R S 0.01"),
    "imports alone": ("S I 0.01", "I S 0.1"),
    "the infected as the rest": ("S I 0.3 * (1 - S - R)",),
    "reinfection": ("S I 0.3 * I", "R I 0.1 * I"),
    "a leaky vaccine, taken in fear": ("S I 0.001 + 0.3 * I", "S V I", "V I 0.0001 + 0.03 * I"),
    "shelter": ("S I 0.001 + 0.3 * I", "S Q 2 * I", "Q S 0.1"),
    "a threshold": ("S I 0.3 * I if I > 0.6 else 0", "R S 0.01"),
}


@pytest.mark.parametrize("kind", UNLISTED)
def test_a_state_that_carries_the_infection_is_named(kind):
    missing, moves = UNLISTED[kind]
    (note,) = unlisted_notes(model_of(game("I", *moves)))
    assert note.endswith(f'infected = "{missing}, I".')
    assert not unlisted_notes(model_of(game(f"{missing}, I", *moves)))


@pytest.mark.parametrize("kind", WHOLE)
def test_other_states_are_not(kind):
    assert not unlisted_notes(model_of(game("I", *WHOLE[kind])))


@pytest.mark.slow
@pytest.mark.parametrize("name", meanfield.scenario_names())
def test_the_scenarios_list_all_of_theirs(name):
    assert not unlisted_notes(model_of(meanfield.scenario(name)))


def test_what_counts_cases_is_refused_until_the_list_is_whole():
    with pytest.raises(InputError, match='infected = "E, I"'):
        meanfield.reproduction_number(meanfield.solve(game("I", *SEIR)))
    with pytest.raises(InputError, match='infected = "E, I"'):
        meanfield.stratify(game("I", *SEIR), [[1, 2], [2, 1]], [1, 1])
    first = meanfield.reproduction_number(meanfield.solve(game("E, I", *SEIR))).iloc[0]
    assert first == pytest.approx(0.999 * 0.3 / 0.1)
