"""A Mesa agent who really deviates, against closed forms and the master equation."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import meanfield
import validation
from abm.running.runner import Runner
from meanfield import Choice, Game, Transition
from meanfield.game import model_of
from validation.deviations.observed.agent import ObservedAgent
from validation.deviations.observed.values import value_equation
from validation.findings import real_deviator
from validation.findings.real_deviator import Sample, compare, real_deviator_section, sampled
from validation.populations.choice import population_for
from validation.sampling.draw import Draw
from validation.verdicts.statistics import estimate

N, HORIZON, BETA, RECOVERY, WANING, COST = 4, 8, 6, 1, 3, 3
S, I, R = range(3)  # noqa: E741


@cache
def sirs():
    """Among so few, an agent's own cases keep alive the outbreak that will infect it again."""
    game = Game(
        parameters={"horizon": HORIZON},
        states={"health": {"S": 0.75, "I": 0.25, "R": 0}},
        infected="I",
        controls={"c": {"S": Choice(min=0, max=1)}},
        transitions=[
            Transition("S", "I", f"{BETA} * c * I"),
            Transition("I", "R", RECOVERY),
            Transition("R", "S", WANING),
        ],
        rewards={"S": "-4 * (1 - c)**2", "I": -COST},
    )
    return meanfield.solve(game)


def exact_payoff(own):
    """By the backward equation of the whole chain. The agent plays `own(t, counts of others)`."""
    crowds = [c for c in product(range(N), repeat=3) if sum(c) == N - 1]
    states = list(product(range(3), crowds))
    place = {state: number for number, state in enumerate(states)}

    def slopes(time, values):
        crowd, change = float(sirs().policy(time)[0]), np.zeros(len(states))
        for number, (me, others) in enumerate(states):
            c = own(time, others) if me == S else 0
            mine = (BETA * c * others[I] / (N - 1), RECOVERY, WANING)[me]
            change[number] = (-4 * (1 - c) ** 2, -COST, 0)[me]
            change[number] += mine * (values[place[(me + 1) % 3, others]] - values[number])
            theirs = (BETA * crowd * (others[I] + (me == I)) / (N - 1), RECOVERY, WANING)
            for source in np.flatnonzero(others):
                moved = tuple(others + np.roll([-1, 1, 0], source))
                jump = values[place[me, moved]] - values[number]
                change[number] += others[source] * theirs[source] * jump
        return -change

    solved = solve_ivp(slopes, (HORIZON, 0), np.zeros(len(states)), rtol=1e-5, atol=1e-6)
    return solved.y[place[S, (N - 2, 1, 0)], -1]


def as_a_function(agent, name):
    """The deviation `name`, as a control by time and counts."""
    family, equation = agent._family, value_equation(model_of(sirs().game))

    @cache
    def plan(others):
        shares = np.tile(np.array(others) / (N - 1), (len(family.times), 1))
        fixed = name in family.plans
        return (family.plans[name] if fixed else family.reaction(name, equation, shares, N)).ravel()

    return lambda time, others: np.interp(time, family.schedule.times.ravel(), plan(others))


def draw(n, replicas):
    return Draw(n, replicas, "mesa", 1, "test", Runner(jobs=1))


def section_of(equilibrium, n, replicas, cases=None, **options):
    options = dict.fromkeys(["game", "agent", "graph", "filter"]) | options
    population = population_for(equilibrium, **options)
    setup = population.setup(n, "compiled", cases)
    return real_deviator_section(equilibrium, population.focal_agent, setup, draw(n, replicas), 1e3)


def gain_of(section):
    return section.table.set_index("quantity").loc["gain"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["myopic", "reacts and anticipates"])
def test_the_sampled_payoffs_are_those_of_the_master_equation(name):
    population = population_for(sirs(), None, None, None, None)
    setup, agent = population.setup(N, "mesa"), population.focal_agent
    real = sampled(setup, agent.strategies(setup)[name], draw(N, 8_000))
    kept = exact_payoff(lambda time, others: sirs().policy(time)[0])
    deviated = exact_payoff(as_a_function(agent, name))
    for sample, exact in zip(
        (*real, real.deviated - real.kept), (kept, deviated, deviated - kept), strict=True
    ):
        mean, se, _ = estimate(sample)
        assert mean == pytest.approx(exact, abs=4 * se)


@pytest.mark.slow
def test_where_the_two_may_differ_the_gap_is_reported_without_a_verdict():
    section = section_of(sirs(), N, 600)
    assert section.verdict == ""
    assert "may differ" in section.text
    assert section.table.gap_high.iloc[0] < 0  # its own cases come back to it


def assert_within_a_fifth(found, expected, se):
    """Four standard errors, of a sample so large that they are under a fifth of the figure."""
    assert abs(found - expected) < 4 * se < abs(expected) / 5


@pytest.mark.slow
def test_an_agent_who_watches_the_counts_really_saves_their_variance(guessing):
    saved = quad(lambda t: np.exp(-t) * (1 - np.exp(-t)), 0, 2)[0] / 4
    population = population_for(guessing, None, None, None, None)
    setup, agent = population.setup(5, "mesa"), population.focal_agent
    real = sampled(setup, agent.strategies(setup)["reacts to the counts"], draw(5, 600))
    mean, se, _ = estimate(real.deviated - real.kept)
    assert_within_a_fifth(mean, saved, se)


@pytest.mark.slow
def test_a_true_gain_passes_and_one_that_is_half_wrong_fails(guessing, monkeypatch):
    samples = []
    monkeypatch.setattr(real_deviator, "compare", lambda *a: samples.append(a) or compare(*a))
    section = section_of(guessing, 5, 600)
    assert section.verdict == "pass"
    assert "wide" not in section.text
    (kept, deviated), *rest = samples[0]
    for factor in (0.5, 2):
        wrong = Sample(kept, kept + factor * (deviated - kept))
        assert compare(wrong, *rest).verdict == "fail"


def test_a_pass_says_if_it_could_have_missed_half_the_gain():
    noise = np.tile([-1.0, 1.0], 50)
    integrated = Sample(np.zeros(100), np.ones(100))
    for spread, is_wide in ((0.5, False), (2.0, True)):
        section = compare(integrated, Sample(np.zeros(100), 1 + spread * noise), 1.0, True, "")
        assert section.verdict == "pass"
        assert ("wide" in section.text) == is_wide


@pytest.mark.slow
def test_an_agent_who_does_not_play_what_was_integrated_fails(guessing, monkeypatch):
    strategies = ObservedAgent.strategies

    def mistaken(agent, setup):
        right = strategies(agent, setup)
        return dict.fromkeys(right, right["scaled by 1.05"])

    monkeypatch.setattr(ObservedAgent, "strategies", mistaken)
    assert section_of(guessing, 5, 600).verdict == "fail"


def test_a_rare_loss_that_no_pair_met_does_not_fail_the_check():
    """The agent saves 1 in every run, and would lose 100 in one run of a hundred."""
    integrated, real = Sample(np.zeros(50), np.zeros(50)), Sample(np.zeros(50), np.ones(50))
    assert compare(integrated, real, 100.0, True, "").verdict == "pass"
    assert compare(integrated, real, 1.0, True, "").verdict == "fail"


@pytest.mark.parametrize("name", ["seir-distancing", "testing"])
@pytest.mark.parametrize("filter", ["forecast", "realised"])
@pytest.mark.slow
def test_an_agent_with_a_hidden_state_gains_what_is_integrated(name, filter):
    """The policy keeps everybody at home for nothing, and the exposed infect nobody."""
    game = meanfield.scenario(name, i0=0.1, horizon=30, beta_e=0)
    policy = meanfield.score(game, {"c[S]": 0.05, "c[I]": 3, "c[R]": 5})
    section = section_of(policy, 20, 600, filter=filter)
    gain = gain_of(section)
    assert_within_a_fifth(gain.sampled, gain.integrated, (gain.gap_high - gain.gap) / 1.96)


@pytest.mark.slow
def test_validate_has_the_check_unless_mesa_is_ruled_out(guessing):
    options = {"sizes": (20, 80), "replicas": 30, "jobs": 1}
    assert validation.validate(guessing, **options).sections["real_deviator"].verdict == "pass"
    assert (
        "real_deviator" not in validation.validate(guessing, engine="compiled", **options).sections
    )
