import numpy as np
import pytest
from scipy.integrate import quad

import meanfield
import validation
from meanfield import InputError

SIZES = [100, 400, 1600]


def converge(equilibrium, sizes=SIZES, replicas=300, **more):
    return validation.converge(equilibrium, sizes, replicas, seed=1, jobs=1, **more)


@pytest.fixture(scope="module")
def study(guessing):
    return converge(guessing)


def test_agents_of_the_solved_game_pass(study):
    low, high = study.rms_slope_ci
    assert study.verdict == "pass"
    assert abs(study.rms_slope + 0.5) < high - low  # four standard errors
    assert study.floor < study.floor_noise


def test_the_distance_is_that_of_the_binomial_law(study):
    variance = quad(lambda t: np.exp(-t) * (1 - np.exp(-t)), 0, 2)[0] / 2
    table = study.table
    expected = np.sqrt(2 * variance / table.n)  # S and I are off by the same amount
    assert (abs(table.rms - expected) < table.rms_high - table.rms_low).all()


def test_a_bias_lost_in_noise_is_not_fitted(study):
    assert not study.table.bias_resolved.any()
    assert np.isnan(study.bias_slope)


def test_agents_with_a_rate_five_percent_off_fail(guessing):
    result = converge(guessing, game=guessing.game.with_parameters(rate=1.05))
    gaps = np.exp(-np.linspace(0, 2, 201)) - np.exp(-1.05 * np.linspace(0, 2, 201))
    assert result.verdict == "fail"
    assert abs(result.floor - np.sqrt(2 * np.mean(gaps**2))) < result.floor_noise


@pytest.mark.parametrize("replicas", [1, 2, 29])
def test_too_few_replicas_never_pass(guessing, replicas):
    result = converge(guessing, replicas=replicas)
    assert result.verdict == "inconclusive"
    assert result.replicas_needed >= 30
    assert f"{result.replicas_needed:,}" in result.reason


def test_the_replicas_asked_for_settle_the_verdict(guessing):
    first = converge(guessing, [100, 200], 30)
    assert first.verdict == "inconclusive"
    second = converge(guessing, [100, 200], first.replicas_needed)
    widths = [np.ptp(result.rms_slope_ci) for result in (first, second)]
    assert widths[1] < 0.2 < widths[0]


def test_a_population_in_which_nothing_happens_passes_without_a_slope(guessing_game):
    result = converge(meanfield.solve(guessing_game.with_parameters(rate=0)), replicas=30)
    assert result.verdict == "pass"
    assert np.isnan(result.rms_slope)


def test_early_extinctions_are_counted_and_kept():
    equilibrium = meanfield.solve(meanfield.scenario("sirsd-optimizers"))
    result = converge(equilibrium, [200, 400], 1000)
    assert result.table.early_extinction[0] == pytest.approx(0.22, abs=4 * 0.013)
    assert (result.outcomes.groupby("n").size() == 1000).all()


def test_more_sizes_and_replicas_leave_the_earlier_ones_alone(guessing, study):
    fewer = converge(guessing, SIZES[1:], 40).outcomes
    earlier = study.outcomes.query("n > 100 and replica < 40")
    assert fewer.ill.tolist() == earlier.ill.tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sizes": [100]}, "two or more"),
        ({"sizes": [100, 100]}, "two or more"),
        ({"sizes": "100,400"}, "must be a list"),
        ({"sizes": [100, 400.5]}, "whole number"),
        ({"sizes": range(2, 10**9)}, "Give fewer"),
        ({"replicas": 0}, "at least 1"),
        ({"engine": "messa"}, "Did you mean 'mesa'"),
        ({"game": meanfield.scenario("sir-distancing")}, "states, choices and horizon"),
    ],
)
def test_bad_arguments_are_named(guessing, arguments, message):
    with pytest.raises(InputError, match=message):
        converge(guessing, **arguments)


def test_a_game_is_not_taken_for_its_solution(guessing_game):
    with pytest.raises(InputError, match=r"meanfield\.solve"):
        converge(guessing_game)
