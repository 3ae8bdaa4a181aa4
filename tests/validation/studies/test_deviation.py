import numpy as np
import pytest
from scipy.integrate import quad

import abm
import meanfield
import validation
from meanfield import InputError

# Σ over time of the variance of one other agent's state.
VARIANCE = quad(lambda t: np.exp(-t) * (1 - np.exp(-t)), 0, 2)[0]


def deviate(equilibrium, n, replicas=400, **more):
    return validation.deviate(equilibrium, n, replicas, seed=1, jobs=1, **more)


def limit(equilibrium, sizes=(200, 800, 3200), replicas=200, **more):
    arguments = {"engine": "compiled", "seed": 1, "jobs": 1} | more
    return validation.validate(equilibrium, sizes, replicas, **arguments).deviation


@pytest.fixture(scope="module")
def distancing():
    return meanfield.solve(meanfield.scenario("sir-distancing", i0=0.1))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize("n", [2, 20])
def test_watching_the_counts_saves_the_variance_of_the_others(guessing, n, engine):
    result = deviate(guessing, n, engine=engine)
    assert result.deviation.startswith("reacts")
    assert result.gain == pytest.approx(VARIANCE / (n - 1), abs=4 * result.gain_se)
    assert result.value == pytest.approx(2 - VARIANCE / (n - 1), abs=4 * result.gain_se)
    assert result.upper_bound == pytest.approx(result.gain, rel=1e-6)  # foresight is of no use here
    assert result.exact


def test_the_mean_field_best_response_alone_would_show_nothing(guessing):
    gains = deviate(guessing, 20).table.set_index("deviation").gain
    assert abs(gains["mean-field best response"]) < 1e-6 < gains["reacts to the counts"]


def test_gain_and_bound_bracket_the_exact_best_response(distancing):
    """The master equation gives a gain of 2.379 and a value of 185.21. A clairvoyant gained 3.40
    on the replicas of another implementation.
    """
    result = deviate(distancing, 40, 1000)
    assert 1.4 < result.gain < 2.379 < result.upper_bound
    assert result.upper_bound == pytest.approx(3.40, abs=4 * result.upper_bound_se)
    assert result.value == pytest.approx(185.2098, abs=np.ptp(result.value_ci))
    assert result.exact


def test_the_gain_is_not_the_one_that_won_on_the_pilots(distancing):
    result = deviate(distancing, 40, 120)
    winner = result.table[result.table.chosen].iloc[0]
    assert winner.gain == result.table.gain.max() != result.gain
    assert (winner.deviation, winner.replicas) == (result.deviation, 30)


def test_a_bound_that_ignores_reinfection_by_ones_own_cases_says_so():
    result = deviate(meanfield.solve(meanfield.scenario("sis-precaution", horizon=40)), 100, 30)
    assert not result.exact
    assert "approximate" in result.notes[0]


def test_the_infected_gain_by_leaving_the_planner(distancing):
    optimum = meanfield.solve(distancing.game, "optimum")
    result = deviate(optimum, 2000, 30, start="I")
    assert result.start == "I"
    assert result.gain == pytest.approx(optimum.gains["I"], rel=1e-3)


def test_a_nash_policy_passes_with_a_gain_that_falls_as_one_over_n(guessing):
    result = limit(guessing)
    assert result.verdict == "pass"
    assert result.tolerance == pytest.approx(1e-4 * guessing.stake)
    assert abs(result.limit_gain) < np.ptp(result.limit_gain_ci)
    errors = (result.table.gain_high - result.table.gain_low) / 4 / result.table.gain
    assert result.gain_slope == pytest.approx(-1, abs=4 * np.hypot(*errors[::2]) / np.log(16))


@pytest.fixture(scope="module")
def overestimate(guessing_game):
    """A guess that is 0.05 too high costs 0.05² for each unit of time."""
    return meanfield.score(guessing_game, lambda t: [1.05 - np.exp(-t)] * 2)


def test_a_policy_that_is_off_fails_by_what_it_loses(overestimate):
    result = limit(overestimate)
    assert result.verdict == "fail"
    assert result.limit_gain == pytest.approx(2 * 0.05**2, abs=np.ptp(result.limit_gain_ci))


def test_the_tolerance_decides(overestimate):
    assert limit(overestimate, tolerance=0.01).verdict == "pass"
    assert limit(overestimate, tolerance=2 * 0.05**2).verdict == "inconclusive"


def test_too_few_replicas_never_pass(guessing):
    result = limit(guessing, replicas=10, tolerance=1.0)
    assert (result.verdict, result.replicas_needed) == ("inconclusive", 30)


def test_an_unknown_start_is_refused_with_the_choices(distancing):
    with pytest.raises(InputError, match=r"start.*'Q'"):
        deviate(distancing, 40, start="Q")


def test_nobody_deviates_where_nobody_chooses():
    game = meanfield.Game(
        parameters={"horizon": 1},
        states={"health": {"S": 1, "I": 0}},
        transitions=[meanfield.Transition(source="S", target="I", rate=1)],
    )
    with pytest.raises(InputError, match="has a choice"):
        deviate(meanfield.solve(game), 10)
    assert "nobody can deviate" in limit(meanfield.solve(game), replicas=30).reason


def test_a_custom_agent_is_run_by_mesa_and_flagged(guessing):
    class Hardy(abm.Person):
        def accepts(self, event):
            return False

    result = deviate(guessing, 10, 30, agent=Hardy)
    assert (result.engine, result.exact) == ("mesa", False)
    assert result.gain == pytest.approx(quad(lambda t: (1 - np.exp(-t)) ** 2, 0, 2)[0], rel=1e-4)


@pytest.mark.parametrize("tolerance", [0, -1, float("nan"), float("inf"), "small"])
def test_a_tolerance_must_be_a_positive_number(guessing, tolerance):
    with pytest.raises(InputError, match="positive number"):
        limit(guessing, tolerance=tolerance)
