"""Buckley and Vladimirsky, "Behavioral patterns and mean-field games in epidemiological models".

Their figures come from the argmax as printed, which is the concept "internalised".
"""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import argrelmax

from meanfield import scenario, solve, sweep

CONTACTS = "c[S.optimiser]"


def swept(name, curves=(), **grid):
    result = sweep(scenario(name), grid, "internalised", curves=curves, jobs=1)
    assert result.table["converged"].all()
    return result


def over_time(result, curve):
    """A row for each time and a column for each value of the parameter."""
    return result.paths.pivot(index="time", columns=result.parameters[0], values=curve)


def rises(numbers, axis=-1):
    return bool((np.diff(numbers, axis=axis) > 0).all())


def falls(numbers, axis=-1):
    return rises(-np.asarray(numbers), axis)


def test_figure_1():
    found = solve(scenario("sirsd-reckless", horizon=200))
    shares = found.to_frame().assign(state=lambda rows: rows["state"].str[0])
    shares = shares.pivot_table("share", "time", "state", aggfunc="sum")
    summits = {state: shares.index[argrelmax(shares[state].to_numpy())[0]] for state in "SIR"}
    assert found.outcomes["peak_time"] == pytest.approx(18.4, abs=0.1)
    assert summits["R"][0] == pytest.approx(45.6, abs=0.5)
    assert summits["S"][0] == pytest.approx(94.5, abs=0.5)
    assert found.outcomes["deaths"] == pytest.approx(0.0286, abs=5e-5)


@pytest.mark.parametrize(
    ("name", "outcome", "percent"),
    [
        ("sirsd-reckless", "deaths", "2.08"),
        ("sirsd-optimizers", "peak", "33.4"),
        ("sirsd-optimizers", "deaths", "1.58"),
        ("sirsd-half-reckless", "peak", "39"),
        ("sirsd-half-reckless", "deaths", "1.8"),
        ("sirsd-followers", "peak", "42.1"),
        ("sirsd-followers", "deaths", "1.9"),
        ("sirsd-two-way", "peak", "41.6"),
        ("sirsd-switching", "peak", "40.2"),
    ],
)
def test_published_figures_to_every_printed_digit(name, outcome, percent):
    found = solve(scenario(name), "internalised").outcomes[outcome]
    assert f"{100 * found:.{len(percent.partition('.')[2])}f}" == percent


@pytest.mark.parametrize("name", ["sirsd-reckless", "sirsd-optimizers", "sirsd-switching"])
def test_myopic_agents_follow_the_classical_equations(name):
    def slope(_, y):
        s, i, r = y
        strain = np.clip((i - 0.15) / 0.1, 0, 1)
        dying = 0.001 + 0.001 * strain**2 * (3 - 2 * strain)
        infections = 5 * s * 0.15 * 3 * i / (5 * s + 3 * i + 5 * r)
        return [r / 90 - infections, infections - (0.1 + dying) * i, 0.1 * i - r / 90]

    end = solve_ivp(slope, (0, 100), [0.995, 0.005, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    found = solve(scenario(name), "myopic")
    assert found.outcomes["deaths"] == pytest.approx(1 - end.sum(), abs=1e-7)
    assert found.exploitability > 0.1 or name == "sirsd-reckless"


def test_figure_4_more_first_cases_give_higher_and_earlier_peaks():
    reckless, optimisers = (
        swept(name, i0=[0.001, 0.005, 0.02, 0.1]).table
        for name in ("sirsd-reckless", "sirsd-optimizers")
    )
    for table in (reckless, optimisers):
        assert rises(table["peak"])
        assert falls(table["peak_time"])
    assert (optimisers[["peak", "peak_time"]] < reckless[["peak", "peak_time"]]).all(axis=None)


@pytest.mark.slow
def test_figure_5_longer_illness_lowers_the_peak_of_optimisers():
    mu = ["1/2", "1/5", "1/10", "1/20", "1/30", "1/50"]
    assert rises(swept("sirsd-reckless", mu=mu).table["early_peak"])
    table = swept("sirsd-optimizers", mu=mu).table
    assert rises(table["early_peak"].iloc[:3])
    assert falls(table["early_peak"].iloc[2:])
    assert table["peak_time"].iloc[-1] == 100  # the late outbreak of their footnote 3


@pytest.mark.slow
def test_figure_6_shorter_immunity_lowers_the_peak_of_optimisers():
    gamma = ["1/180", "1/90", "1/30", "1/14", "1/7"]
    reckless, optimisers = (swept(n, gamma=gamma) for n in ("sirsd-reckless", "sirsd-optimizers"))
    assert rises(reckless.table["early_peak"])
    assert falls(optimisers.table["early_peak"])
    assert rises(over_time(reckless, "I").loc[100])
    assert rises(over_time(optimisers, "I").loc[100])


@pytest.mark.slow
def test_figure_7_only_the_reckless_respond_monotonically():
    grid = {"mu": ["1/30", "1/10", "1/5"], "gamma": ["1/180", "1/90", "1/30"]}
    reckless, optimisers = (swept(n, **grid).table for n in ("sirsd-reckless", "sirsd-optimizers"))
    for outcome in ("early_peak", "deaths"):
        classical, strategic = (t[outcome].to_numpy().reshape(3, 3) for t in (reckless, optimisers))
        assert falls(classical, axis=0)
        assert rises(classical, axis=1)
        assert (strategic < classical).all()
        assert not falls(strategic, axis=0)


@pytest.mark.slow
def test_figure_8_optimisers_keep_deaths_down_when_hospitals_fail():
    delta2 = [0.001, 0.002, 0.01, 0.05, 0.2]
    reckless = swept("sirsd-reckless", delta2=delta2).table
    optimisers = swept("sirsd-optimizers", ["death_rate"], delta2=delta2)
    assert falls(reckless["peak"])
    assert falls(optimisers.table["peak"])
    assert rises(optimisers.table["deaths"])
    assert optimisers.table["deaths"].iloc[-1] < reckless["deaths"].iloc[-1] / 5
    assert over_time(optimisers, "death_rate").loc[40].to_numpy() == pytest.approx(0.001, abs=1e-5)


def test_figure_9_optimisers_take_more_care_among_the_reckless():
    result = swept("sirsd-optimizers", share_reckless=[0, 0.25, 0.5, 0.75, 1])
    assert rises(result.table["peak"])
    assert falls(over_time(result, CONTACTS).min())
    assert over_time(result, CONTACTS)[1].min() < 4  # a lone optimiser still has a policy


def test_figure_10_is_monotone_in_both_parameters():
    table = swept("sirsd-optimizers", i0=[0.001, 0.01, 0.1], share_reckless=[0, 0.5, 1]).table
    for outcome in ("early_peak", "deaths"):
        assert rises(table[outcome].to_numpy().reshape(3, 3), axis=0)
        assert rises(table[outcome].to_numpy().reshape(3, 3), axis=1)


def test_figure_11_followers_lie_between_those_they_copy():
    played = solve(scenario("sirsd-followers"), "internalised").controls.iloc[:-1]
    weight = (5 - played["c[S.follower]"]) / (5 - played[CONTACTS])  # of the optimisers
    assert weight.between(0, 1).all()
    assert weight.loc[15] < 0.5 < weight.loc[20]


def test_figure_13_fatigue_forces_more_contacts():
    rate = "lambda_or * (1 - I) * (1 + fatigue * crowd(lost_utility, S.optimiser))"
    result = swept("sirsd-fatigue", [rate], fatigue=[0, 5, 20, 50])
    contacts, switching = over_time(result, CONTACTS), over_time(result, rate)
    assert rises(contacts.min())
    assert rises(over_time(result, "I").loc[17:30])
    assert result.table["peak"][0] < 0.416  # that of Figure 12a
    assert contacts.loc[85:, 50].min() < contacts.loc[70, 50] - 0.1
    assert switching.loc[85:, 50].max() > 1.5 * switching.loc[70, 50]
