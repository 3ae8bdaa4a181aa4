"""Both engines against closed forms, a master equation, the ODE and each other."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import abm
import meanfield
from meanfield import Choice, Game, Outcome, Transition

ENGINES = ["compiled", "mesa"]
AGENTS = {"compiled": 10**6, "mesa": 20_000}  # in all replicas together


def assert_binomial(shares, chance, agents):
    assert np.all(np.abs(shares - chance) <= 4 * np.sqrt(chance * (1 - chance) / agents) + 1e-12)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("t", lambda t: t**2 / 2),
        ("t**3", lambda t: t**4 / 4),
        ("1 + sin(20 * t)", lambda t: t + (1 - np.cos(20 * t)) / 20),
        ("3 * (t > 1.2345)", lambda t: 3 * np.maximum(t - 1.2345, 0)),
    ],
)
def test_a_rate_that_changes_gives_its_closed_form_mean(leaving, engine, rate, hazard):
    runs = abm.simulate(leaving(rate), AGENTS[engine] // 4, 4, engine=engine, jobs=1)
    shares = runs.mean["B"].iloc[::50]
    assert_binomial(shares, 1 - np.exp(-hazard(shares.index.to_numpy())), AGENTS[engine])


@pytest.mark.parametrize(("engine", "replicas"), [("compiled", 20_000), ("mesa", 1000)])
def test_a_lone_agent_leaves_although_its_rate_starts_at_zero(leaving, engine, replicas):
    # With rates frozen between events it would wait for ever.
    runs = abm.simulate(leaving("t"), 1, replicas, engine=engine, jobs=1)
    assert_binomial(runs.outcomes["left"].mean(), 1 - math.exp(-2), replicas)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_policy_that_starts_at_zero_and_grows_gives_its_closed_form_mean(engine):
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"A": 1, "B": 0}},
        controls={"c": {"A": Choice(0, 4)}},
        transitions=[Transition("A", "B", "c")],
        rewards={"A": "-c**2"},
    )
    played = meanfield.score(game, {"c[A]": lambda t: t**2})
    runs = abm.simulate(played, AGENTS[engine] // 4, 4, engine=engine, jobs=1)
    shares = runs.mean["B"].iloc[::50]
    assert_binomial(shares, 1 - np.exp(-(shares.index.to_numpy() ** 3) / 3), AGENTS[engine])


@pytest.mark.parametrize(("engine", "replicas"), [("compiled", 20_000), ("mesa", 1500)])
def test_five_agents_follow_the_master_equation(engine, replicas):
    n, states = 5, [(s, i) for s in range(6) for i in range(6 - s)]
    generator = np.zeros((len(states), len(states)))
    for row, (s, i) in enumerate(states):
        # Each meets the n − 1 others, and recovers more slowly the more of them are ill.
        moves = {(s - 1, i + 1): 2 * s * i / (n - 1), (s, i - 1): i / (1 + (i - 1) / (n - 1))}
        for target, rate in moves.items():
            if rate:
                generator[row, [states.index(target), row]] += rate, -rate
    chances = expm(1.5 * generator)[states.index((4, 1))]
    game = Game(
        parameters={"horizon": 1.5},
        states={"health": {"S": 0.8, "I": 0.2, "R": 0}},
        infected="I",
        transitions=[Transition("S", "I", "2 * I"), Transition("I", "R", "1 / (1 + I)")],
    )
    runs = abm.simulate(meanfield.solve(game), n, replicas, engine=engine, paths=replicas, jobs=1)
    last = np.rint(runs.paths[:, -1, :2] * n)
    seen = np.array([(last == state).all(axis=1).sum() for state in states])
    possible = chances > 1e-12
    assert not seen[~possible].any()
    assert stats.chisquare(seen[possible], replicas * chances[possible]).pvalue > 1e-3


@pytest.mark.parametrize("engine", ENGINES)
def test_payoffs_have_their_closed_form_mean(leaving, errors_from, engine):
    rewards = {"rewards": {"A": "1 + t", "B": -2}, "terminal_rewards": {"B": 5}, "discount": 0.3}
    solved = leaving("t", lump="4 * t", **rewards)

    def flow(t):
        stayed = math.exp(-(t**2) / 2)
        return math.exp(-0.3 * t) * (stayed * (1 + t + t * 4 * t) - 2 * (1 - stayed))

    expected = quad(flow, 0, 2)[0] + 5 * math.exp(-0.6) * (1 - math.exp(-2))
    runs = abm.simulate(solved, AGENTS[engine] // 50, 50, engine=engine, jobs=1)
    assert errors_from(runs.outcomes["value"], expected) < 4
    np.testing.assert_allclose(runs.outcomes["value"], runs.outcomes["welfare"])


def test_forty_agents_have_the_exact_value_and_final_size(distancing, errors_from):
    outcomes = abm.simulate(distancing, 40, 10_000, jobs=1).outcomes
    # Independent reference values, from the master equation.
    assert errors_from(outcomes["value"], 185.2098) < 4
    assert errors_from(outcomes["final_size"], 0.757389) < 4
    assert errors_from((outcomes["final_size"] - 0.757389) ** 2, 0.187995**2) < 4


def largest_disagreement(first, second, errors_from):
    names = first.outcomes.columns.drop("early_extinction")
    pairs = [(first.outcomes[name], second.outcomes[name]) for name in names]
    pairs += zip(first.paths[:, 60].T, second.paths[:, 60].T, strict=True)
    return max(errors_from(*pair) for pair in pairs if np.ptp(pair[0]))


@pytest.mark.parametrize(
    ("name", "n", "replicas"),
    [
        ("sirsd-switching", 40, 300),
        pytest.param("sirsd-switching", 20, 6000, marks=pytest.mark.slow),
        pytest.param("sirsd-followers", 60, 2000, marks=pytest.mark.slow),
        pytest.param("sirsd-fatigue", 1000, 200, marks=pytest.mark.slow),
    ],
)
def test_the_engines_agree_in_law(errors_from, name, n, replicas):
    solved = meanfield.solve(meanfield.scenario(name, i0=0.1))
    mesa = abm.simulate(solved, n, replicas, engine="mesa", paths=replicas, jobs=1)
    compiled = abm.simulate(solved, n, 4 * replicas, seed=1, paths=replicas, jobs=1)
    assert largest_disagreement(mesa, compiled, errors_from) < 4
    for outcome in ("peak_time", "welfare"):
        assert stats.ks_2samp(mesa.outcomes[outcome], compiled.outcomes[outcome]).pvalue > 1e-3


def test_agents_with_another_infection_rate_do_not_agree(switching, errors_from):
    other = switching.game.with_parameters(beta=0.165)
    runs = abm.simulate(switching, 400, 200, jobs=1)
    changed = abm.simulate(switching, 400, 200, seed=1, game=other, jobs=1)
    assert largest_disagreement(runs, changed, errors_from) > 8


@pytest.mark.parametrize("engine", ENGINES)
def test_followers_copy_the_agents_who_are_there(engine):
    # Among two agents, the follower's rate is 1 until the leader leaves and then 0.
    game = Game(
        parameters={"horizon": 20},
        states={"health": {"A": 1, "B": 0}, "behaviour": {"leader": 0.5, "follower": 0.5}},
        controls={"c": {"A.leader": 1, "B": 0, "A.follower": "mean(c, leader)"}},
        transitions=[Transition("A", "B", "c")],
        outcomes={"followed": Outcome("final", "2 * B.follower")},
    )
    solved = meanfield.solve(game)
    followed = abm.simulate(solved, 2, 800, engine=engine, jobs=1).outcomes["followed"]
    assert solved.outcomes["followed"] == pytest.approx(1 - 1 / math.e, abs=1e-5)
    assert_binomial(followed.mean(), 0.5, 800)


def scaled_errors(solved, n, replicas, **options):
    """N × the mean square distance of I(t) from the ODE, for each replica."""
    runs = abm.simulate(solved, n, replicas, paths=replicas, jobs=1, **options)
    infected = [name.startswith("I") for name in solved.game.state_names]
    return n * np.mean(((runs.paths - solved.shares.to_numpy()) @ infected) ** 2, axis=1)


@pytest.mark.parametrize(
    ("n", "replicas"),
    [(10**4, 300), (10**6, 200), pytest.param(10**8, 200, marks=pytest.mark.slow)],
)
def test_the_error_has_no_floor(errors_from, n, replicas):
    solved = meanfield.solve(meanfield.scenario("sirsd-optimizers"))
    # Independent reference value: √N × RMS tends to 0.81.
    assert errors_from(scaled_errors(solved, n, replicas), 0.81**2) < 4


def test_a_rate_one_per_cent_off_leaves_a_floor():
    solved = meanfield.solve(meanfield.scenario("sirsd-optimizers"))
    errors = scaled_errors(solved, 10**6, 4, game=solved.game.with_parameters(beta=0.1515))
    assert errors.mean() > 5 * 0.81**2


@pytest.mark.slow
def test_a_hundred_million_agents_follow_the_ode(distancing):
    runs = abm.simulate(distancing, 10**8, 1)
    assert np.abs(runs.mean - distancing.shares).max(axis=None) < 4 / math.sqrt(10**8)
    assert runs.outcomes["welfare"][0] == pytest.approx(distancing.outcomes["welfare"], abs=0.02)
