"""A public event at a random time, in the mean field."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import meanfield
from meanfield import Choice, Event, Game, InputError, Outcome, Transition, score, solve
from meanfield.game.parts import Arrival
from meanfield.solver.event.result import mean_shares
from meanfield.solver.event.timing import first_dates, timing_of
from meanfield.solver.pieces import piece_of, solve_piece

TWO_DATES = Event(dates={20: 0.3, 50: 0.4})


def epidemic(event, *, news=None, **parts):
    """A variant multiplies transmission by `factor`. Without an event, `news` stands for it."""
    parameters = {"horizon": 200, "factor": 2, **({} if event else {"variant": news})}
    arguments = {
        "parameters": parameters,
        "infected": "I",
        "states": {"health": {"S": 0.995, "I": 0.005, "R": 0}},
        "events": {"variant": event} if event else {},
        "controls": {"a": {"S": Choice(0.05, 1)}},
        "transitions": [
            Transition("S", "I", "0.2 * (factor if variant else 1) * a * I", -30),
            Transition("I", "R", 0.1),
        ],
        "rewards": {"S": "-(1 - a)**2 / 2"},
        "outcomes": {"peak": Outcome("max", "I"), "final_size": Outcome("final", "1 - S")},
    }
    return Game(**arguments | parts)


def waiting(event, **parts):
    """Nobody leaves A until the event, and then all do at the rate 1. A pays 1."""
    arguments = {
        "parameters": {"horizon": 4},
        "states": {"health": {"A": 1, "B": 0}},
        "events": {"bell": event},
        "transitions": [Transition("A", "B", "bell")],
        "rewards": {"A": 1},
        "outcomes": {"left": Outcome("final", "A")},
    }
    return Game(**arguments | parts)


def same_outcomes(one, other, rel=1e-5):
    return dict(one.outcomes) == pytest.approx(dict(other.outcomes), rel=rel)


@pytest.fixture(scope="module")
def solved():
    return solve(epidemic(TWO_DATES))


@settings(max_examples=10)
@given(st.floats(0.01, 5), st.floats(0, 3), st.floats(0.001, 0.999))
def test_the_dates_and_the_draws_follow_weibulls_law(scale, start, chance):
    game = waiting(Event(f"2 * {scale} * max(t - {start}, 0)"))
    dates, timing = first_dates(game), timing_of(game)

    def survival(time):
        return math.exp(-scale * max(time - start, 0) ** 2)

    assert (dates.chances > 0).all()
    assert dates.chances.sum() + timing.never == pytest.approx(1, abs=1e-9)
    mean = dates.chances @ dates.times + 4 * timing.never
    assert mean == pytest.approx(quad(survival, 0, 4, points=[start])[0], abs=2e-6)
    date = start + math.sqrt(-math.log1p(-chance) / scale)
    assert timing.date_at(chance) == pytest.approx(date if date < 4 else math.inf, rel=1e-6)


def test_outcomes_and_values_have_their_closed_forms():
    found, times = solve(waiting(Event(0.5))), np.array([0, 1, 2.5])
    assert found.outcomes["left"] == pytest.approx(2 * math.exp(-2) - math.exp(-4), rel=1e-6)
    # The two waits have the means 2 and 1, and are cut off by the horizon.
    values = 3 - 4 * np.exp(-(4 - times) / 2) + np.exp(-(4 - times))
    assert found.values.loc[times, "A"].to_numpy() == pytest.approx(values, rel=1e-5)
    assert found.outcomes["value"] == pytest.approx(values[0], rel=1e-6)
    assert (found.shares["A"] == 1).all()
    every = np.linspace(0, 4, 101)
    assert mean_shares(found, every)[:, 0] == pytest.approx(
        2 * np.exp(-every / 2) - np.exp(-every), abs=1e-4
    )
    by_date = found.by_date
    assert by_date["left"].to_numpy() == pytest.approx(
        np.exp(by_date.index.to_numpy().clip(0, 4) - 4)
    )
    assert by_date.loc[math.inf, "chance"] == pytest.approx(math.exp(-2))


def test_a_time_is_averaged_over_the_dates_on_which_it_exists():
    half = {"half": Outcome("argmax", "B > 0.5")}
    found = solve(waiting(Event(dates={0: 0.1, 1: 0.3, 3.5: 0.2}), outcomes=half))
    assert found.outcomes["half"] == pytest.approx(0.75 + math.log(2), abs=1e-5)
    assert "half exists with a chance of 0.4" in " ".join(found.notes)
    assert found.values.iloc[0, 0] == pytest.approx(found.outcomes["value"], rel=1e-6)


@pytest.mark.parametrize(
    "concept", ["nash", "myopic", pytest.param("optimum", marks=pytest.mark.slow)]
)
def test_a_sure_date_is_a_parameter_that_changes_with_time(concept):
    # The solver would start from the answer if the two dates were one.
    found = solve(epidemic(Event(dates={40: 0.5, 40 + 1e-6: 0.5})), concept)
    known = solve(epidemic(None, news="t >= 40"), concept)
    assert same_outcomes(found, known)
    assert found.exploitability == pytest.approx(known.exploitability, rel=1e-4, abs=1e-7)
    times = np.arange(0.5, 200)
    assert found.given(40).policy(times) == pytest.approx(known.policy(times), abs=1e-4)


@pytest.mark.parametrize(
    "event",
    [TWO_DATES, Event(0), Event(dates={0: 1}), pytest.param(Event(0.02), marks=pytest.mark.slow)],
)
def test_an_event_that_changes_nothing_leaves_the_plain_game(event):
    found, plain = solve(epidemic(event).with_parameters(factor=1)), solve(epidemic(None, news=0))
    assert same_outcomes(found, plain)
    assert found.values.to_numpy() == pytest.approx(plain.values.to_numpy(), abs=1e-3)
    assert found.controls.to_numpy() == pytest.approx(plain.controls.to_numpy(), abs=1e-4)
    assert found.stake == pytest.approx(plain.stake, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("concept", "hazard"),
    [
        ("nash", 0.02),
        ("optimum", 0.02),
        # This one is not known to be constant, and so does not become a discount in the solver.
        ("nash", "0.02 if t > 1e-6 else 0"),
    ],
)
def test_a_cure_at_a_constant_hazard_is_a_discount(concept, hazard):
    cured = solve(epidemic(Event(hazard)).with_parameters(factor=0), concept)
    discounted = solve(epidemic(None, news=0, discount=0.02), concept)
    assert cured.outcomes["welfare"] == pytest.approx(discounted.outcomes["welfare"], rel=1e-5)
    assert cured.controls.to_numpy() == pytest.approx(discounted.controls.to_numpy(), abs=1e-4)
    assert cured.values.to_numpy() == pytest.approx(discounted.values.to_numpy(), abs=1e-3)


@pytest.mark.slow
def test_a_variant_has_the_figures_of_another_implementation():
    """They come from forward and backward sweeps on two fixed grids, extrapolated in the step."""
    found = solve(epidemic(Event(0.0125)))
    assert found.outcomes["value"] == pytest.approx(-25.8336, rel=3e-6)
    assert found.outcomes["final_size"] == pytest.approx(0.805027, rel=3e-6)
    assert found.exploitability < 1e-8


def test_a_given_date_is_an_ordinary_result(solved):
    for date, row in solved.by_date.iterrows():
        one = solved.given(None if date == math.inf else date)
        assert type(one) is meanfield.Equilibrium
        assert dict(one.outcomes) == pytest.approx(dict(row.drop("chance")), rel=1e-6)
        assert one.exploitability > 1e-4  # it pays to know the date
    assert solved.exploitability < 1e-8
    unexpected = solved.given(35).shares
    assert unexpected[:35].to_numpy() == pytest.approx(solved.shares[:35].to_numpy(), abs=1e-6)
    assert unexpected["I"][45] > 1.2 * solved.shares["I"][45]
    for wrong in (-1, math.nan, "35", True):
        with pytest.raises(InputError, match="The date must be"):
            solved.given(wrong)


def test_a_policy_that_ignores_the_event_is_no_equilibrium(solved):
    game = solved.game
    by_the_clock = score(game, solve(epidemic(None, news=0)).policy)
    surprised = score(game, solve(epidemic(Event(0))).policy)
    assert by_the_clock.exploitability > surprised.exploitability > 1e-4 * solved.stake
    assert "goes by the clock" in by_the_clock.notes[0]
    again = score(game, pickle.loads(pickle.dumps(solved)).policy)
    assert again.exploitability < 1e-8
    assert same_outcomes(again, solved)
    with pytest.raises(InputError, match="same states, decisions and horizon"):
        score(game.with_parameters(horizon=100), solved.policy)


def test_the_gain_of_a_late_newcomer_has_its_closed_form():
    """The bell makes 1 the best choice, and the crowd keeps to 0. So 1 is lost from then on."""
    game = waiting(
        Event(dates={1: 0.5}),
        transitions=[],
        arrivals=[Arrival(target="A", rate="1 + bell")],
        controls={"c": {"A": Choice(0, 1)}},
        rewards={"A": "-(c - bell)**2"},
    )
    gains = score(game, {"c": 0}).gains
    assert gains["A"] == pytest.approx(0.5 * 3, rel=1e-5)
    # If it rings, 1 comes before and loses 3, and 6 come after and lose 1.5. If not, 4 come.
    assert gains["newcomers"] == pytest.approx((3 + 9) / (7 + 4), rel=1e-5)


@pytest.mark.slow
def test_a_bound_may_wait_for_the_event():
    game = waiting(
        Event(dates={1: 0.5}),
        controls={"v": {"A": Choice(0, "2 * bell")}},
        transitions=[Transition("A", "B", "v", 5)],
        rewards={},
    )
    assert solve(game).outcomes["left"] == pytest.approx((1 + math.exp(-6)) / 2, rel=1e-5)


@pytest.mark.slow
def test_the_planner_loses_by_any_small_change_before_the_event(solved):
    best = solve(solved.game, "optimum")
    assert best.outcomes["price_of_anarchy"] > 1
    policy = best.policy
    for start, end in ((0, 20), (20, 50), (50, 120)):
        window = ((policy.times[:-1] >= start) & (policy.times[:-1] < end))[:, None, None]
        for step in (-0.01, 0.01):
            points = (policy.points + step * window).clip(0.05, 1)
            changed = replace(policy, points=points, dates=np.zeros(0), replies=())
            assert score(solved.game, changed).outcomes["welfare"] < best.outcomes["welfare"]


def test_a_mistake_that_shows_only_after_the_event_says_so():
    game = waiting(Event(1), transitions=[Transition("A", "B", "1 - 2 * bell")])
    with pytest.raises(InputError, match=r"Once bell has come: transition 1 .* negative"):
        solve(game)


def test_the_rest_of_an_equilibrium_solves_the_rest_of_its_game():
    game = epidemic(None, news="t >= 70")
    whole = solve(game)
    shares, values = whole.shares.loc[30].to_numpy(), whole.values.loc[90].to_numpy()
    found = solve_piece(piece_of(game, 90, values, start=30, shares=shares), "nash", None, 1e-6)
    times = np.arange(0.5, 60)
    assert found.policy(times) == pytest.approx(whole.policy(30 + times), abs=1e-4)
    assert found.outcomes["value"] == pytest.approx(whole.values.loc[30, "S"], rel=1e-5)


def test_plots_show_a_fan_that_leaves_the_path_without_the_event(solved):
    for ax, table in ((solved.plot(), solved.shares), (solved.plot_policy(), solved.controls)):
        starts = [line.get_xdata()[0] for line in ax.lines if len(line.get_xdata())]
        assert sorted(starts) == sorted([0, 20, 50] * table.shape[1])
        assert ax.lines[0].get_ydata() == pytest.approx(table.iloc[:, 0].to_numpy())


def test_a_sweep_may_vary_the_chance_of_a_date():
    game = waiting(Event(dates={1: "p"}), parameters={"horizon": 4, "p": 0})
    table = meanfield.sweep(game, {"p": [0, 0.5, 1]}, jobs=1).table
    assert table["left"].to_numpy() == pytest.approx(1 - table["p"] * (1 - math.exp(-3)), rel=1e-5)


@pytest.mark.parametrize(
    "use",
    [
        lambda found: meanfield.exact(found, 200),
        lambda found: meanfield.n_player_equilibrium(found, 200),
        lambda found: meanfield.approximate(found, 200),
        lambda found: meanfield.reproduction_number(found),
        lambda found: meanfield.by_group(found),
        lambda found: found.moves(),
        lambda found: meanfield.equilibria(found.game),
        lambda found: solve(found.game, "regulated"),
        lambda found: solve(
            replace(found.game, parameters={**found.game.parameters, "planner_cost": 1}), "optimum"
        ),
    ],
)
def test_what_cannot_heed_the_event_refuses_it(solved, use):
    with pytest.raises(InputError, match="cannot combine a public event"):
        use(solved)


def test_an_outcome_on_the_very_date_counts_the_event_as_come():
    outcomes = {"rung": Outcome("final", "bell", until=2)}
    found = solve(waiting(Event(dates={1: 0.25, 2: 0.5}), infected="A", outcomes=outcomes))
    assert found.outcomes["rung"] == pytest.approx(0.75)
    (warning,) = (note for note in found.notes if "not over at the horizon" in note)
    assert "inf" not in warning.split("Try")[1]  # which an event does not allow
