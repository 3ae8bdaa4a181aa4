"""Leaps against the master equation, single events and Mesa, where a leap could go wrong."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import abm
import meanfield
from abm.compiled import leap_outcomes, well_mixed
from abm.law import rates
from abm.law.pace import Pace
from abm.law.streams import Streams
from abm.populations.kind import kind_of
from abm.running.driver import run
from abm.simulation.simulate import setup_for
from meanfield import Choice, Game, Outcome, Transition
from meanfield.dynamics.policy import Policy
from meanfield.symbolic.native import compile_kernel

JUMP, HORIZON, FIRST_CASES, ALARM = 1.5, 3.0, 0.03, 0.3055


def epidemic(immunity=True, **outcomes):
    """Contacts halve at `JUMP`, and recovery slows down while over 20.5 % are ill."""
    game = Game(
        parameters={"horizon": HORIZON},
        states={"health": {"S": 1 - FIRST_CASES, "I": FIRST_CASES, "R": 0}},
        infected="I",
        focal="S",
        controls={"c": {"S": Choice(0, 4)}},
        transitions=[
            Transition("S", "I", "c * I", -2),
            Transition("I", "R" if immunity else "S", "1 - 0.3 * (I > 0.205)"),
            Transition("R", "S", 0.5),
        ],
        rewards={"I": "-1 - 3 * (I > 0.305)"},
        outcomes={
            "peak": Outcome("max", "I"),
            "alarm_time": Outcome("argmax", f"I > {ALARM}"),
            "time_over": Outcome("integral", f"I > {ALARM}"),
            "illness": Outcome("integral", "I"),
            **outcomes,
        },
    )
    points = np.array([3.0, 1.5])[:, None, None].repeat(3, axis=1)
    policy = Policy(("c[S]",), np.array([0, JUMP, HORIZON]), points)
    return meanfield.score(game, policy)


@pytest.fixture(scope="module")
def solved():
    return epidemic(
        peak_time=Outcome("argmax", "I"),
        early_peak=Outcome("max", "I", until=1.2),
        trough=Outcome("min", "S - 2 * R"),
        incidence=Outcome("max", "total(c, S) * I"),
    )


def seldom_recorded(solved):
    """Leaps stop at each recording time, so few of those leave room for long ones."""
    return replace(solved, shares=solved.shares.iloc[::100])


@cache
def master_equation(n, immunity, absorbed_above=np.inf, until=HORIZON):
    """Every (S, I), its chance at `until`, and the means of some integrals."""
    pairs = [(s, i) for i in range(n + 1) for s in (range(n + 1 - i) if immunity else [n - i])]
    s, i = np.array(pairs).T
    place = np.zeros((n + 2, n + 2), dtype=int)
    place[s, i] = np.arange(len(s))
    others, cases = (i - 1) / (n - 1), round(n * FIRST_CASES)
    state = np.append((i == cases) & (s == n - cases), np.zeros(4))
    targets = [place[s - 1, i + 1], place[s + (not immunity), i - 1], place[s + 1, i]]
    for contacts, span in ((3.0, min(JUMP, until)), (1.5, max(until - JUMP, 0))):
        flows = [contacts * s * i / (n - 1), i * (1 - 0.3 * (others > 0.205)), 0.5 * (n - s - i)]
        generator = sum(
            sparse.csr_array((flow * (i <= absorbed_above), (target, place[s, i])), (len(s),) * 2)
            for flow, target in zip(flows, targets, strict=True)
        )
        generator -= sparse.diags_array(generator.sum(axis=0))
        welfare = -2 * flows[0] - i * (1 + 3 * (others > 0.305))
        integrands = sparse.csr_array(np.array([sum(flows) / n, i > ALARM * n, i / n, welfare / n]))
        whole = sparse.block_array([[generator, None], [integrands, sparse.csr_array((4, 4))]])
        state = expm_multiply(span * whole.tocsr(), state)
    names = ("events", "time_over", "illness", "welfare")
    return s, i, state[:-4], dict(zip(names, state[-4:] * [n, 1, 1, 1], strict=True))


def errors_from_the_master_equation(runs, immunity, errors_from):
    """How many standard errors each of ten statistics lies from its exact value."""
    n, outcomes = runs.n, runs.outcomes
    s, i, chances, means = master_equation(n, immunity)
    errors = {name: errors_from(outcomes[name], mean) for name, mean in means.items()}
    last_s, last_i, _ = np.rint(runs.paths[:, -1] * n).T
    mean = chances @ i
    errors["S"] = errors_from(last_s, chances @ s)
    errors["variance"] = errors_from((last_i - mean) ** 2, chances @ (i - mean) ** 2)
    if immunity:
        errors["extinction"] = errors_from(last_i == 0, chances @ (i == 0))
    level = round(runs.equilibrium.outcomes["peak"] * n)
    passed = master_equation(n, immunity, level)[2] @ (i > level)
    errors["peak"] = errors_from(outcomes["peak"] * n > level + 0.5, passed)
    early = master_equation(n, immunity, ALARM * n, 1.35)[2] @ (i > ALARM * n)
    errors["alarm_time"] = errors_from(outcomes["alarm_time"].between(1e-9, 1.35), early)
    return errors


@pytest.fixture
def longest_leap(monkeypatch):
    """The most sure events in any leap that is left in the log of a batch."""
    logs, make = [], well_mixed.new_leaps
    monkeypatch.setattr(well_mixed, "new_leaps", lambda *a: logs.append(make(*a)) or logs[-1])
    return lambda moves: max(log.rows[:, -moves:].sum(axis=1).max() for log in logs)


@pytest.mark.parametrize("replicas", [4000, pytest.param(30_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("n", "immunity", "margin", "events_a_leap"),
    [(100, True, 0.5, 2), (1000, False, 0.0, 10), (1000, False, 2.5, 10)],
)
def test_forced_leaps_follow_the_master_equation(
    simulate, errors_from, longest_leap, n, immunity, margin, events_a_leap, replicas
):
    solved = seldom_recorded(epidemic(immunity))
    runs = simulate("forced", solved, n, replicas, margin, paths=replicas)
    assert longest_leap(3) >= events_a_leap
    assert max(errors_from_the_master_equation(runs, immunity, errors_from).values()) < 4


def test_leaps_that_hold_their_rates_still_are_caught(simulate, errors_from, monkeypatch):
    def tau_leaping(setup):  # both bounds are the rate at the lowest counts
        law = rates.law_of(setup)
        return law._replace(bounds=compile_kernel(2 * rates.rates(setup.model)))

    monkeypatch.setattr(well_mixed, "law_of", tau_leaping)
    runs = simulate("forced", seldom_recorded(epidemic(False)), 1000, 4000, paths=4000)
    assert errors_from(runs.outcomes["events"], master_equation(1000, False)[3]["events"]) > 4


@pytest.fixture(scope="module")
def random_walk():
    """Among 10¹⁰ agents, B makes about 1,000 steps up and as many down, in a few leaps."""
    game = Game(
        parameters={"horizon": 1},
        states={"health": {"A": 0.5, "B": 0.5}},
        transitions=[Transition("A", "B", 2e-7), Transition("B", "A", 2e-7)],
        outcomes={
            "linear": Outcome("max", "B"),
            "curved": Outcome("min", "A**2"),
            "passage": Outcome("argmax", "B > 0.5 + 29.5e-10"),
        },
    )
    return seldom_recorded(meanfield.solve(game))


def errors_from_the_reflection_principle(runs, errors_from):
    def reaches(level, time=1.0):
        steps = stats.skellam(1000 * time, 1000 * time)
        return steps.sf(level - 1) + steps.sf(level)

    outcomes, mean = runs.outcomes, reaches(np.arange(1, 400)).sum()
    return [
        errors_from(np.rint((outcomes["linear"] - 0.5) * runs.n), mean),
        errors_from(np.rint((0.5 - np.sqrt(outcomes["curved"])) * runs.n), mean),
        errors_from(outcomes["passage"].between(1e-9, 0.4), reaches(30, 0.4)),
    ]


def test_extremes_and_first_passages_inside_a_leap_are_exact(
    simulate, errors_from, longest_leap, random_walk
):
    runs = simulate("as usual", random_walk, 10**10, 4000)
    assert longest_leap(2) > 300
    assert max(errors_from_the_reflection_principle(runs, errors_from)) < 4


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("above", {"outcomes": {"above": Outcome("integral", "B > 0.5 + 5.5e-10")}}),
        ("welfare", {"rewards": {"A": "B > 0.5 + 5.5e-10"}}),
    ],
)
def test_the_time_above_a_threshold_is_exact(simulate, random_walk, name, part):
    game = replace(random_walk.game, **part)
    leaps = simulate("as usual", random_walk, 10**10, 1000, game=game)
    events = simulate("events", random_walk, 10**10, 1000, game=game, seed=1)
    assert stats.ks_2samp(leaps.outcomes[name], events.outcomes[name]).pvalue > 1e-3


def test_extremes_that_are_read_only_between_leaps_are_caught(
    simulate, errors_from, random_walk, monkeypatch
):
    def levels_alone(model, quantities, weights):
        return 2 * right(model, quantities, weights)[: len(quantities)]

    right = leap_outcomes._levels_and_bounds
    monkeypatch.setattr(leap_outcomes, "_levels_and_bounds", levels_alone)
    runs = simulate("as usual", random_walk, 10**10, 4000)
    assert min(errors_from_the_reflection_principle(runs, errors_from)) > 4


def assert_same_law(first, second, errors_from, extremes=()):
    columns = [(first.outcomes[name], second.outcomes[name]) for name in first.summary.index]
    # A time may not exist. How often it does is compared too, and then its law where it does.
    columns += [(one.notna() * 1.0, other.notna() * 1.0) for one, other in columns]
    columns = [(one.dropna(), other.dropna()) for one, other in columns]
    columns.append((first.outcomes["events"], second.outcomes["events"]))
    middle = first.paths.shape[1] // 2
    for one, other in zip(first.paths[:, middle].T, second.paths[:, middle].T, strict=True):
        columns += [(one, other), ((one - other.mean()) ** 2, (other - other.mean()) ** 2)]
    assert max(errors_from(*pair) for pair in columns if np.ptp(pair[0])) < 4
    for name in extremes:
        pair = first.outcomes[name].dropna(), second.outcomes[name].dropna()
        assert stats.ks_2samp(*pair).pvalue > 1e-3


EXTREMES = ("peak", "peak_time", "early_peak", "trough", "incidence", "alarm_time")


@pytest.mark.parametrize(
    ("how", "n", "replicas"),
    [
        ("forced", 400, 4000),
        pytest.param("as usual", 30_000, 1000, marks=pytest.mark.slow),
    ],
)
def test_leaps_and_single_events_have_one_law(simulate, errors_from, solved, how, n, replicas):
    solved = seldom_recorded(solved)
    leaps = simulate(how, solved, n, replicas, paths=replicas)
    events = simulate("events", solved, n, replicas, seed=1, paths=replicas)
    assert_same_law(leaps, events, errors_from, EXTREMES)


def test_leaps_and_mesa_agents_have_one_law(simulate, errors_from, solved):
    solved = seldom_recorded(solved)
    leaps = simulate("forced", solved, 300, 2000, paths=2000)
    agents = abm.simulate(solved, 300, 250, engine="mesa", seed=1, paths=250, jobs=1)
    assert_same_law(leaps, agents, errors_from, EXTREMES)


@pytest.mark.parametrize(
    ("name", "n", "options"),
    [
        pytest.param("sirsd-switching", 3000, {}, marks=pytest.mark.slow),
        ("network-sir", 5000, {}),
        pytest.param("presymptomatic", 5000, {"filter": "realised"}, marks=pytest.mark.slow),
    ],
)
def test_followers_degree_classes_and_filters_leap(simulate, errors_from, name, n, options):
    solved = meanfield.solve(meanfield.scenario(name))
    leaps = simulate("forced", solved, n, 200, **options)
    events = simulate("events", solved, n, 200, seed=1, **options)
    assert_same_law(leaps, events, errors_from, ["peak"])


@pytest.mark.slow
def test_age_groups_leap(simulate, errors_from):
    game = meanfield.stratify(epidemic().game, [[6.0, 2.0], [2.0, 1.0]], {"young": 1, "old": 1})
    solved = meanfield.score(game, {"c[S.young]": 3, "c[S.old]": 2})
    leaps = simulate("as usual", solved, 10**5, 100)
    assert_same_law(leaps, simulate("events", solved, 10**5, 100, seed=1), errors_from, ["peak"])


@pytest.mark.slow
def test_filters_that_read_leaps_keep_to_the_mean_field(simulate, errors_from):
    solved = meanfield.solve(meanfield.scenario("presymptomatic"))
    runs = simulate("as usual", solved, 10**8, 12, filter="realised")
    for name in ("peak", "value"):
        assert errors_from(runs.outcomes[name], solved.outcomes[name]) < 4


def test_bystanders_count_in_a_leap(leaving, errors_from):
    # A trillion bystanders in B are all that the others see of it, to five digits.
    setup = setup_for(leaving("B"), 10**7)
    setup = replace(setup, n=2 * 10**12, bystanders=np.array([0, 10**12]))
    left = run(setup, Streams(0, "test", setup.n, range(20))).counts[:, -1, 1]
    assert errors_from(left / 10**7, 1 - np.exp(-1)) < 4


def test_all_outcomes_see_one_path(simulate, solved, monkeypatch):
    runs = simulate("as usual", solved, 10**6, 10)
    outcomes, recorded = runs.outcomes, runs.paths[:, :, 1].max(axis=1)
    assert (outcomes["peak"] >= recorded).all()
    assert (outcomes["peak"] > recorded).any()
    # Looking into other leaps, and at other moments, changes nothing.
    monkeypatch.setattr(leap_outcomes, "PENDING_NUMBERS", 0)
    others = epidemic(peak_time=Outcome("argmax", "I**3"), least=Outcome("min", "S * R - I"))
    again = simulate("as usual", others, 10**6, 10).outcomes
    assert again[["peak", "peak_time"]].equals(outcomes[["peak", "peak_time"]])


def test_a_mean_that_stands_still_is_not_followed_event_by_event(distancing, monkeypatch):
    # The recovered make the same contacts throughout, so every leap ties with the best.
    game = replace(distancing.game, outcomes={"most": Outcome("max", "mean(c, R)")})
    steps = []
    monkeypatch.setattr(Pace, "check", lambda pace, done, time: steps.append(done))
    monkeypatch.setattr(well_mixed, "steps_a_call", lambda law: 1)
    runs = abm.simulate(distancing, 10**7, 1, game=game)
    assert runs.outcomes["most"][0] == pytest.approx(5)
    assert max(steps) < runs.events / 10


def test_an_extreme_with_no_useful_bound_is_still_exact(simulate, distancing):
    outcomes = {"plain": Outcome("max", "I"), "loose": Outcome("max", "I + 1000 * (S * R - R * S)")}
    runs = simulate(
        "as usual", distancing, 10**6, 2, game=replace(distancing.game, outcomes=outcomes)
    )
    assert runs.outcomes["plain"].equals(runs.outcomes["loose"])


def test_a_few_cases_among_a_trillion_die_out_as_a_branching_process(errors_from):
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"S": "1 - 2e-12", "I": 2e-12, "R": 0, "V": 0}},
        infected="I",
        transitions=[
            Transition("S", "I", "2 * I"),
            Transition("I", "R", 1),
            Transition("S", "V", 1e-4),
        ],
        outcomes={"ill": Outcome("final", "I"), "vaccinated": Outcome("final", "V")},
    )
    # Event by event, the 2·10⁸ vaccinations of each replica would take hours in all.
    outcomes = abm.simulate(meanfield.solve(game), 10**12, 1500, jobs=1).outcomes
    gone = (np.exp(2) - 1) / (2 * np.exp(2) - 1)  # Kendall's chance for one case
    assert errors_from(outcomes["ill"] == 0, gone**2) < 4
    mean = -np.expm1(-2e-4)
    scores = (outcomes["vaccinated"] - mean) / np.sqrt(mean * (1 - mean) / 10**12)
    assert stats.kstest(scores, "norm").pvalue > 1e-3


@pytest.mark.parametrize(("n", "horizon", "replicas"), [(10**6, 1, 400), (10**12, 0.01, 30)])
def test_payoffs_have_the_mean_of_independent_agents(errors_from, n, horizon, replicas):
    game = Game(
        parameters={"horizon": horizon},
        discount=0.2 / horizon,
        states={"health": {"A": 0.75, "B": 0.25}},
        focal="B",
        transitions=[Transition("A", "B", 2, 3), Transition("B", "A", 1)],
        rewards={"A": 100},
    )
    solved = meanfield.solve(game)
    runs = abm.simulate(seldom_recorded(solved), n, replicas, paths=replicas, jobs=1)
    for name in ("value", "welfare"):
        assert errors_from(runs.outcomes[name], solved.outcomes[name]) < 4
    np.testing.assert_allclose(runs.sd.iloc[1:], runs.paths.std(axis=0, ddof=1)[1:], rtol=1e-6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.floats(0.01, 0.9), st.floats(0, 5), st.integers(0, 2**64))
def test_every_agent_and_every_event_is_counted(digits, first_cases, waning, seed):
    game = Game(
        parameters={"horizon": 0.2},
        states={"health": {"S": 1 - first_cases, "I": first_cases, "R": 0}},
        transitions=[
            Transition("S", "I", "9 * I"),
            Transition("I", "R", 4),
            Transition("R", "S", f"{waning} + t"),
        ],
    )
    setup = setup_for(meanfield.solve(game), 10**digits)
    batch = run(setup, Streams(seed, "test", setup.n, range(1)))
    (counts,), (fired,) = batch.counts, batch.fired
    assert counts.min() >= 0
    assert (counts.sum(axis=1) == setup.n).all()
    assert (counts[-1] - counts[0] == np.roll(fired, 1) - fired).all()


@pytest.mark.parametrize("rate", ["1 - 2 * B", "1 / (t < 1)", "(0.5 - B)**0.5 + 0.1"])
def test_a_rate_that_turns_bad_in_a_leap_is_reported(leaving, rate):
    solved = leaving("1")
    broken = replace(solved.game, transitions=[Transition("A", "B", 1), Transition("A", "B", rate)])
    with pytest.raises(meanfield.InputError, match=r"transition 2"):
        abm.simulate(solved, 10**9, 1, game=broken)


def test_a_rate_that_jumps_to_an_enormous_size_empties_its_state(leaving):
    solved = leaving("1")
    sudden = replace(solved.game, transitions=[Transition("A", "B", "1 + 1e30 * (t > 1)")])
    runs = abm.simulate(solved, 10**5, 1, game=sudden)
    assert runs.events == 10**5
    assert (runs.mean["A"][1.001:] == 0).all()


def test_the_expected_cost_grows_as_the_root_of_n(distancing):
    setups = [setup_for(distancing, n) for n in (10**8, 10**12)]
    small, large = (kind_of(setup).seconds(setup) for setup in setups)
    assert 50 < large / small < 110
