"""The master equation and the exact best response, against solutions written out by hand."""

from functools import cache
from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import binom

import meanfield
from meanfield import Game, InputError, Transition
from meanfield.finite.budget import affordable_lattice
from meanfield.finite.lattice import compartments_of, lattice_of, size_of
from meanfield.finite.lattice_inputs import policy_edges
from meanfield.game import model_of

# Independent reference values for sir-distancing at i0 = 0.1:
# N, value, gain of the best response, and the mean and sd of the final size.
REFERENCE = [
    (10, 192.9457, 9.0504, 0.56909, 0.349293),
    (20, 188.696, 5.0588, 0.67344, 0.278008),
    pytest.param(40, 185.2098, 2.3793, 0.757389, 0.187995, marks=pytest.mark.slow),
    pytest.param(80, 183.3616, 1.1382, 0.803119, 0.111184, marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("n", "value", "gain", "mean", "sd"), REFERENCE)
def test_reference_values(distancing, n, value, gain, mean, sd):
    found = meanfield.exact(distancing, n)
    figures = (found.value, found.best_gain, found.final_size_mean, found.final_size_sd)
    assert figures == pytest.approx((value, gain, mean, sd), rel=1e-4)
    assert found.final_size_pmf.sum() == pytest.approx(1)
    assert found.points == comb(n + 2, 2)


@pytest.mark.slow
def test_reference_values_among_160(distancing):
    found = meanfield.exact(distancing, 160)
    assert (found.value, found.best_gain) == pytest.approx((182.745, 0.574), abs=5e-4)


def test_the_final_size_of_sir_is_that_of_its_jump_chain(epidemic):
    n, beta = 10, 2.0

    @cache
    def law(susceptible, infected):
        if not infected or not susceptible:
            return np.eye(n + 1)[n - susceptible]
        odds = beta * susceptible / (n - 1)
        spreads, recovers = law(susceptible - 1, infected + 1), law(susceptible, infected - 1)
        return (odds * spreads + recovers) / (1 + odds)

    found = meanfield.exact(epidemic(beta=beta), n)
    assert found.final_size_pmf == pytest.approx(law(n - 1, 1), abs=1e-8)
    # Each case is ill for one unit of time on average.
    assert found.outcomes["mean"]["time_ill"] == pytest.approx(found.final_size_mean, rel=1e-6)
    assert found.outcomes["mean"]["welfare"] == pytest.approx(-found.final_size_mean, rel=1e-6)
    assert found.exploitability == 0
    assert "peak" not in found.outcomes.index


def test_the_recovered_are_remembered_when_immunity_wanes(epidemic):
    """Infection from outside, at a rate that grows with time, strikes each agent independently."""
    found = meanfield.exact(epidemic("S", "0.1 * t", horizon=4, i0=0.25), 8)
    ever = binom.pmf(np.arange(9) - 2, 6, 1 - np.exp(-0.05 * 4**2))
    assert found.final_size_pmf == pytest.approx(ever, abs=1e-7)
    assert "not the share ever infected" in found.notes[0]


def test_mean_paths_and_their_spread_are_binomial_without_infection(epidemic):
    found = meanfield.exact(epidemic(beta=0, horizon=3, i0=0.5), 12)
    still_ill = np.exp(-found.mean.index.to_numpy())
    assert found.mean["I"].to_numpy() == pytest.approx(still_ill / 2, abs=1e-7)
    sd = np.sqrt(6 * still_ill * (1 - still_ill)) / 12
    assert found.sd["I"].to_numpy() == pytest.approx(sd, abs=1e-7)


def test_a_best_response_allows_for_whom_the_agent_will_infect(precaution):
    """In SIS the agent's infection comes back to it. k counts the infected among the others."""
    n, k = 4, np.arange(4)

    def slope(time, flat, best):
        healthy, ill = flat.reshape(2, n)
        crowd, pressure = precaution.policy(time)[0], 0.4 * k / (n - 1)
        effort = np.clip(pressure * (healthy - ill) / 3, 0, 1) if best else crowd

        def others(value, cases):
            infections = (n - 1 - k) * 0.4 * (1 - crowd) * cases / (n - 1)
            return infections * (np.roll(value, -1) - value) + 0.1 * k * (np.roll(value, 1) - value)

        in_s = -1.5 * effort**2 + (1 - effort) * pressure * (ill - healthy) + others(healthy, k)
        in_i = -1 + 0.1 * (healthy - ill) + others(ill, k + 1)
        return 0.02 * flat - np.concatenate([in_s, in_i])

    conforming, best = (
        solve_ivp(slope, (20, 0), np.zeros(2 * n), args=(b,), rtol=1e-9, atol=1e-11).y[[1, n], -1]
        for b in (False, True)
    )
    found = meanfield.exact(precaution, n)
    assert found.value == pytest.approx(conforming[0], rel=1e-6)
    assert found.gains[["S", "I"]].to_numpy() == pytest.approx(best - conforming, rel=1e-4)


def test_an_agent_alone_meets_nobody(epidemic):
    found = meanfield.exact(epidemic(i0=1, horizon=2), 1)
    assert found.outcomes["mean"]["welfare"] == pytest.approx(np.expm1(-2), rel=1e-6)


@pytest.mark.parametrize("n", [815, 10**9])
def test_a_state_space_past_the_limit_is_refused_before_it_is_built(distancing, n):
    with pytest.raises(InputError, match=r"limit of 1,000,000.*simulate.*at most 814"):
        meanfield.exact(distancing, n)


@pytest.mark.parametrize(("n", "announced"), [(40, False), (400, True)])
def test_a_long_wait_is_announced_before_it_begins(distancing, caplog, n, announced):
    model, policy = model_of(distancing.game), distancing.policy
    affordable_lattice(model, policy, n, policy_edges(model, policy))
    assert (" min; a smaller N" in caplog.text) == announced


def test_too_many_time_steps_are_refused(epidemic):
    with pytest.raises(InputError, match=r"time steps.*simulate"):
        meanfield.exact(epidemic("S"), 200_000)


@pytest.mark.parametrize(
    ("n", "message"), [(0, "at least 1"), (2.5, "whole number"), (4, "nobody is infected")]
)
def test_a_bad_size_is_refused(distancing, n, message):
    with pytest.raises(InputError, match=message):
        meanfield.exact(distancing, n)


def test_a_game_is_no_equilibrium(distancing):
    with pytest.raises(InputError, match=r"meanfield\.solve"):
        meanfield.exact(distancing.game, 10)


def test_a_rate_that_is_negative_at_some_counts_is_refused(epidemic):
    with pytest.raises(InputError, match=r"negative|-0\."):
        meanfield.exact(epidemic(infection="beta * I * (0.5 - I)"), 10)


def test_tables_and_plots(distancing):
    found = meanfield.exact(distancing, 10)
    frame = found.to_frame()
    assert frame.groupby("time")["mean"].sum().to_numpy() == pytest.approx(1)
    assert found.plot().get_xlabel() == "time"
    heights = [bar.get_height() for bar in found.plot_final_size().patches]
    assert heights == pytest.approx(found.final_size_pmf)
    assert "192.946" in repr(found)
    assert "192.946" in found._repr_html_()


@cache
def two_groups():
    moves = [Transition("S", "I", "I"), Transition("I", "R", 1), Transition("R", "S", 1)]
    states = {"health": {"S": 0.5, "I": 0.5, "R": 0}, "age": {"young": 0.5, "old": 0.5}}
    return model_of(Game(parameters={"horizon": 1}, states=states, transitions=moves, infected="I"))


@given(st.lists(st.integers(0, 2), min_size=6, max_size=6).filter(any), st.booleans())
def test_a_lattice_lists_each_placing_once_and_moves_one_agent_at_a_time(start, remember):
    compartments = compartments_of(two_groups(), np.array(start), remember=remember)
    counts, neighbours = (lattice := lattice_of(compartments)).counts, lattice.neighbours
    assert len(np.unique(counts, axis=0)) == len(counts) == size_of(compartments)
    assert (counts.sum(axis=1) == sum(start)).all()
    assert (counts[lattice.start] == compartments.start).all()
    unit = np.eye(counts.shape[1], dtype=int)
    for move, source in enumerate(compartments.sources):
        step = np.outer(counts[:, source] > 0, unit[compartments.targets[move]] - unit[source])
        assert (counts[neighbours[:, move]] == counts + step).all()


def test_a_game_that_names_no_infected_states_has_no_final_size():
    game = Game(
        parameters={"horizon": 5},
        states={"health": {"S": 0.75, "I": 0.25}},
        transitions=[Transition("S", "I", "I")],
    )
    found = meanfield.exact(meanfield.solve(game), 4)
    assert np.isnan(found.final_size_mean)
    assert len(found.final_size_pmf) == 0
    assert "no final size" in found.notes[0]
