"""The regulator: Pigou's result, a sweep, mandates, and what the result can be used for."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield import (
    Choice,
    ConvergenceError,
    Game,
    InputError,
    Instrument,
    Regulator,
    scenario,
    solve,
    sweep,
)
from meanfield.files.scenarios import read_toml
from meanfield.game import model_of
from meanfield.game.instruments import Range
from meanfield.solver.regulator.schedule import Schedule
from meanfield.symbolic.graph import substitute


def taxed(*bounds, **changes):
    game = scenario("contact-tax")
    regulator = replace(game.regulator, sets={"tax": Instrument(*bounds)})
    return replace(game, regulator=regulator, **changes)


def one_state(top, reward, regulator, **changes):
    return Game(
        parameters={"horizon": 2, "p": 1},
        states={"health": {"A": 1}},
        controls={"x": {"A": Choice(0, top)}},
        rewards={"A": reward},
        regulator=regulator,
        **changes,
    )


@pytest.fixture(scope="module")
def constant():
    return solve(taxed(-2, 2, []), "regulated")


@pytest.mark.slow
def test_a_free_tax_reaches_the_planners_welfare():
    game = scenario("contact-tax")
    found, best = solve(game, "regulated"), solve(game, "optimum")
    assert best.outcomes["welfare"] == pytest.approx(-31.912, abs=1e-3)
    assert found.outcomes["regulator_payoff"] == pytest.approx(best.outcomes["welfare"], rel=1e-5)
    assert found.exploitability < 1e-6


@pytest.mark.slow
def test_a_free_tax_keeps_a_cap_at_the_planners_price():
    game = taxed(-2, 2, constraints=["I <= 0.05"])
    found, best = solve(game, "regulated").outcomes, solve(game, "optimum").outcomes
    assert found["peak"] == pytest.approx(0.05, rel=3e-4)
    assert found["regulator_payoff"] == pytest.approx(best["welfare"], rel=1e-4)
    assert found["shadow_price"] == pytest.approx(best["shadow_price"], rel=1e-2)


def test_a_constant_tax_is_the_best_of_a_sweep(constant):
    tax = constant.game.parameter("tax").value
    taxes = [-1, 0, tax - 0.005, tax, tax + 0.005, 0.2, 0.5, 1]
    table = sweep(scenario("contact-tax"), {"tax": taxes}, jobs=1).table
    payoffs = table["welfare"] + table["revenue"]
    assert payoffs.idxmax() == 3
    assert constant.outcomes["regulator_payoff"] == pytest.approx(payoffs[3], rel=1e-6)
    assert payoffs[1] == pytest.approx(-33.149, abs=1e-3)


def test_the_result_is_an_ordinary_equilibrium_of_its_game(constant):
    again = solve(pickle.loads(pickle.dumps(constant)).game)
    assert again.outcomes["peak"] == pytest.approx(constant.outcomes["peak"], abs=1e-6)
    assert read_toml(constant.original_game.to_toml()) == taxed(-2, 2, [])
    assert constant.plot_regulation().get_ylabel() == "tax"
    assert "several equilibria" in " ".join(constant.notes)
    with pytest.raises(InputError, match="No regulator"):
        again.plot_regulation()


def test_a_monopolist_sets_half_of_each_periods_mean_demand():
    # Agents buy x = 1 + t − p, so the revenue of a period is highest at p = (1 + mean t) / 2.
    regulator = Regulator({"p": Instrument(0, 2, [1])}, reward="p * mean(x)", welfare=0)
    found = solve(one_state(5, "(1 + t - p) * x - x**2 / 2", regulator), "regulated")
    assert found.regulation.index.tolist() == [0, 1, 1, 2]
    assert found.regulation["p"].tolist() == pytest.approx([0.75, 0.75, 1.25, 1.25], abs=1e-3)
    assert found.outcomes["regulator_payoff"] == pytest.approx(0.75**2 + 1.25**2, rel=1e-6)


def test_a_bound_on_a_control_is_a_mandate_that_saves_a_commons():
    game = one_state("p", "x * (1 - x - mean(x))", Regulator({"p": Instrument(0, 1, [])}))
    assert solve(game, "regulated").policy(1.0)[0] == pytest.approx(1 / 4, abs=1e-3)


def test_the_regulator_may_set_a_time():
    # Each day of x = 1 is worth 1 to the agents, and costs the regulator 1.25 t.
    regulator = Regulator({"p": Instrument(0, 2, [])}, reward="-1.25 * t * mean(x)")
    found = solve(one_state("1 if t < p else 0", "2 * x - x**2", regulator), "regulated")
    assert found.game.parameter("p").value == pytest.approx(0.8, abs=2e-3)


def test_a_constraint_beyond_the_regulators_means_is_named():
    with pytest.raises(ConvergenceError, match="cannot be met by the regulator") as caught:
        solve(taxed(0, 0.1, [], constraints=["I <= 0.05"]), "regulated")
    nearest = caught.value.candidate
    assert not nearest.converged
    peaks = [solve(taxed(0, 1).with_parameters(tax=tax)).outcomes["peak"] for tax in (0, 0.1)]
    assert nearest.outcomes["peak"] == pytest.approx(min(peaks), rel=1e-4)


def test_a_sweep_over_what_the_regulator_sets_is_refused():
    with pytest.raises(InputError, match="The regulator sets tax"):
        sweep(taxed(0, 1, []), {"tax": [0, 0.5]}, "regulated")


@settings(max_examples=10)
@given(st.integers(0, 1000), st.booleans())
def test_a_formula_is_the_path_that_it_was_written_from(seed, free):
    random = np.random.default_rng(seed)
    changes = None if free else tuple(np.sort(random.uniform(0, 200, 60)).tolist())
    schedule = Schedule([Range("tax", -2e-5, 3e7, changes)], np.linspace(0, 200, 48))
    theta, times = random.random(schedule.sizes[0]), random.uniform(0, 200, 5)
    path = model_of(scenario("contact-tax", **schedule.formulas(theta))).parameters["tax"]
    written = [substitute([path], {0: time})[0].value for time in times]
    assert written == pytest.approx(schedule.at(theta, times)[:, 0], abs=30)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: taxed(2, 1), "min at most max"),
        (lambda: taxed(0, 1, [60, 30]), "must increase"),
        (lambda: taxed(0, 1, 30), "a list of times"),
        (lambda: taxed(0, 1, list(range(1, 99))), "may list 60"),
        (lambda: Regulator({}), "sets nothing"),
        (lambda: one_state(1, "x", Regulator({"q": Instrument(0, 1)})), "Unknown parameter"),
        (lambda: one_state(1, "x", Regulator({"horizon": Instrument(1, 2)})), "cannot set the"),
        (lambda: solve(one_state(1, "x", None), "regulated"), "has no regulator"),
        (
            lambda: solve(one_state("t < p", "x", Regulator({"p": Instrument(0, 1)})), "regulated"),
            "short changes_at",
        ),
    ],
)
def test_a_wrong_regulator(make, message):
    with pytest.raises(InputError, match=message):
        make()
