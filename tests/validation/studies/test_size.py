"""How large is large enough."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import meanfield
import validation
from meanfield import Game, InputError, Outcome, Transition
from validation.studies.size.crossing import CrossingSearch
from validation.studies.size.errors import Reading

QUIET = {"seed": 1, "jobs": 1}


@pytest.fixture(scope="module")
def distancing():
    return meanfield.solve(meanfield.scenario("sir-distancing", i0=0.1))


@pytest.fixture(scope="module")
def coins():
    """Each agent has moved by the horizon with chance 1/2, so the share x is binomial over N."""
    game = Game(
        parameters={"horizon": math.log(2)},
        states={"side": {"heads": 1, "tails": 0}},
        transitions=[Transition("heads", "tails", 1)],
        outcomes={
            "share": Outcome("final", "tails"),
            "square": Outcome("final", "tails**2"),
            "highest_square": Outcome("max", "tails**2"),
        },
    )
    return meanfield.solve(game)


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "n"), [(0.03, 9), (1.1e-4, 2_273)])
def test_a_mean_meets_the_tolerance_where_its_closed_form_does(coins, tolerance, n):
    """The mean of x² is off by the variance, 1/(4N)."""
    found = validation.sufficient_size(coins, "square", tolerance, **QUIET)
    assert found.n == n
    assert n - 5 <= found.n_ci[0] <= n <= found.n_ci[1] <= n + 5


def test_an_outcome_without_an_expansion_is_simulated(coins):
    found = validation.sufficient_size(coins, "highest_square", 0.005, **QUIET)
    assert set(found.table.method) == {"simulation"}
    assert found.n == pytest.approx(50, rel=0.25)  # four standard errors of the bias


def test_single_runs_need_the_size_that_a_poll_does(coins):
    found = validation.sufficient_size(coins, "share", 0.01, single_run=True, **QUIET)
    assert found.n == pytest.approx((norm.ppf(0.975) * 0.5 / 0.01) ** 2, abs=1)


@pytest.mark.slow
def test_simulated_single_runs_agree_with_the_expansion(coins):
    expanded, simulated = (
        validation.sufficient_size(coins, name, 0.02, single_run=True, **QUIET)
        for name in ("square", "highest_square")
    )
    assert simulated.n == pytest.approx(expanded.n, rel=0.3)


def test_an_outcome_without_bias_needs_no_size(coins):
    assert validation.sufficient_size(coins, "share", 0.05, **QUIET).n == 2


@pytest.mark.slow
def test_a_gain_among_few_is_placed_exactly(distancing):
    """Independent reference values: the gain is 9.05 among 10, and 5.06 among 20."""
    found = validation.sufficient_size(distancing, "gain", 6, **QUIET)
    assert (found.n, found.n_ci) == (20, (20, 20))
    assert "from N    20" in repr(found)
    assert found.plot().get_ylabel() == "gain from deviating"


@pytest.mark.slow
def test_the_interval_for_a_gain_among_many_holds_the_true_size(distancing):
    """Independent reference value: the gain is 0.574 among 160, and falls as 1/N."""
    found = validation.sufficient_size(distancing, "gain", 0.1, **QUIET)
    assert found.n_ci[0] <= 0.574 * 160 / 0.1 <= found.n_ci[1] < 2.2 * found.n_ci[0]


def test_no_size_rescues_a_policy_that_is_no_equilibrium(distancing):
    found = validation.sufficient_size(meanfield.solve(distancing.game, "myopic"), "gain", 0.01)
    assert (found.n, found.n_ci) == (None, (None, None))
    assert "No size is large enough" in repr(found)
    assert found.plot().get_xlabel() == "agents, N"


@pytest.mark.parametrize(
    ("outcome", "tolerance", "more", "message"),
    [
        ("peek", 0.1, {}, "Did you mean 'peak'"),
        ("peak", 0, {}, "positive number"),
        ("peak", math.nan, {}, "positive number"),
        ("peak", "0.1", {}, "positive number"),
        ("peak", 1e-300, {}, "not itself known"),
        ("peak", 0.1, {"replicas": 5}, "at least 100"),
        ("value", 0.1, {"single_run": True}, "an expectation"),
        ("gain", 0.1, {"single_run": True}, "an expectation"),
    ],
)
def test_bad_questions_are_refused(distancing, outcome, tolerance, more, message):
    with pytest.raises(InputError, match=message):
        validation.sufficient_size(distancing, outcome, tolerance, **more)


def test_a_game_without_choices_has_no_gain(coins):
    with pytest.raises(InputError, match="nobody can deviate"):
        validation.sufficient_size(coins, "gain", 0.1)


class Formula:
    """A measure that knows its error within 10 %, up to some size."""

    powers, floor = (1.0, 0.5), 0.0

    def __init__(self, error, tolerance, largest=10**9):
        self.error, self.tolerance, self.largest = error, tolerance, largest

    def read(self, n):
        error = self.error(n)
        return Reading(n, error, 0.9 * error, 1.1 * error, "") if n <= self.largest else None


@given(st.floats(1e-5, 1), st.floats(0.5, 1), st.sampled_from([2, 10, 200]), st.integers(4, 9))
def test_the_interval_holds_the_crossing_of_any_power_law(tolerance, power, step, digits):
    found = CrossingSearch(Formula(lambda n: n**-power, tolerance, 10**digits), step).run()
    truth = step * math.ceil(tolerance ** (-1 / power) / step)
    assert found.low <= truth <= found.high
    assert found.low <= found.n <= found.high


def test_an_error_that_changes_sign_is_not_taken_at_its_zero():
    found = CrossingSearch(Formula(lambda n: abs(1 / n - 30 / n**2), 0.007), 10).run()
    assert found.n == 100


def test_an_error_that_does_not_fall_gets_no_size():
    found = CrossingSearch(Formula(lambda n: 0.5, 0.1, 10**5), 10).run()
    assert (found.n, found.high) == (None, None)


def test_nothing_is_extrapolated_from_a_few_first_cases():
    with pytest.raises(InputError, match="So few start infected"):
        CrossingSearch(Formula(lambda n: 0.5, 0.1, 10**5), 50_000).run()


@pytest.mark.parametrize("single_run", [False, True])
def test_runs_that_never_pass_a_threshold_do_not_count_as_time_zero(single_run):
    game = meanfield.Game(
        parameters={"horizon": 7.5},
        states={"health": {"A": 1.0, "B": 0.0}},
        transitions=[meanfield.Transition("A", "B", 0.1)],
        outcomes={"half": meanfield.Outcome("argmax", "B > 0.5")},
    )
    equilibrium = meanfield.solve(game)
    found = validation.sufficient_size(
        equilibrium, "half", 7.0, single_run=single_run, replicas=400, jobs=1
    )
    assert any("never pass" in note for note in found.notes)
    # Every time that exists is within the tolerance. So one run fails just if it has none, and
    # Binomial(N, 1 − e^(−0.75)) exceeds N/2 with a chance of 0.90 at 550 and 0.98 at 1,400.
    assert 550 < found.n < 1_400 if single_run else found.n < 10
