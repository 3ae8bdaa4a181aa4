"""Slopes of an equilibrium by its parameters, against differences between separate solves."""

import numpy as np
import pytest

from meanfield import Choice, Game, Outcome, Transition, solve
from meanfield.solver.sensitivity import opened_model, slopes_by_parameters

PARAMETERS = {"beta": 0.35, "loss": 10, "i0": 1e-3, "wage": 2, "top": 0.9, "rho": 0.01, "tax": 0}
GAME = Game(
    parameters={"horizon": 80, **PARAMETERS},
    discount="rho",
    states={"health": {"S": "1 - i0", "I": "i0", "R": 0}},
    controls={"a": {"S": Choice(0.05, "top")}},
    transitions=[Transition("S", "I", "beta * a * I", reward="-loss"), Transition("I", "R", 0.12)],
    rewards={"S": "-(1 - a)**2 - tax * a", "S, I, R": "wage"},
    outcomes={"recovered": Outcome("final", "R")},
)


def figures(_, mesh):
    return np.array([mesh.shares[-1, 2, 2], mesh.shares[0, 0] @ mesh.values[0, 0]])


def difference(name):
    here = GAME.parameter(name).value
    step = 1e-3 * (here or 0.1)
    above, below = (
        solve(GAME.with_parameters(**{name: here + change}), tolerance=1e-8).outcomes
        for change in (step, -step)
    )
    return [(above[key] - below[key]) / (2 * step) for key in ("recovered", "welfare")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "at_once"),
    [(["beta", "loss", "i0", "wage", "top", "tax"], True), (["rho", "horizon", "i0"], False)],
)
def test_slopes_by_any_parameter_are_those_of_separate_solves(names, at_once):
    assert (opened_model(GAME, names, in_start=True) is not None) == at_once
    expected = np.transpose([difference(name) for name in names])
    found = slopes_by_parameters(GAME, names, figures, 1e-9)
    assert found == pytest.approx(expected, rel=2e-3, abs=1e-6)


def test_a_starting_share_at_its_bound_has_a_one_sided_slope():
    game = Game(
        parameters={"horizon": 2, "a0": 1},
        states={"health": {"A": "a0", "B": "1 - a0"}},
        transitions=[Transition("A", "B", 0.5)],
    )
    found = slopes_by_parameters(game, ["a0"], lambda _, mesh: mesh.shares[-1, 2], 1e-7)
    assert found[:, 0] == pytest.approx([np.exp(-1), -np.exp(-1)], rel=1e-6)
