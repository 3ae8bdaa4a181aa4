"""Estimates against a separate implementation, and intervals against closed forms."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import meanfield
import validation
from meanfield import ConvergenceError, Observation, Parameter, Transition
from validation.fitting import estimation, problem

QUICK = {"replicas": 40, "jobs": 1}


def test_the_school_s_estimate_is_that_of_a_separate_implementation(school_fit, in_bed):
    def loss(logs):
        beta, gamma, size = np.exp(logs)
        path = solve_ivp(
            lambda _, x: [-beta * x[0] * x[1], (beta * x[0] - gamma) * x[1]],
            (0, 14),
            [762 / 763, 1 / 763],
            "DOP853",
            range(1, 15),
            rtol=1e-8,
            atol=1e-11,
        )
        return -stats.nbinom.logpmf(in_bed.in_bed, size, size / (size + 763 * path.y[1])).sum()

    best = minimize(loss, np.log([1.7, 0.5, 10]), method="L-BFGS-B", options={"eps": 1e-6})
    assert school_fit.estimates.value.tolist() == pytest.approx(np.exp(best.x), rel=2e-3)
    assert school_fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert school_fit.aic == pytest.approx(6 + 2 * best.fun, abs=1e-3)
    assert school_fit.game.parameter("beta").value == school_fit.estimates.value["beta"]
    assert school_fit.day_zero == "1978-01-21"


def test_outbreaks_that_die_out_are_replaced_at_the_branching_rate(school_fit):
    (note,) = (note for note in school_fit.notes if "died out" in note)
    died, tried = (int(word) for word in note.split() if word.isdigit())
    chance = school_fit.estimates.value["gamma"] / school_fit.estimates.value["beta"]
    assert tried - died >= 40
    assert abs(died - chance * tried) < 3 * np.sqrt(tried * chance * (1 - chance))


def test_the_doubt_is_carried_to_the_outcomes_by_a_sweep_of_the_draws(school_fit):
    swept = meanfield.sweep(school_fit.game, school_fit.draws.head(5), jobs=1)
    ratio = (swept.table.beta / swept.table.gamma).to_numpy()
    peaks = 1 - (1 + np.log(ratio * 762 / 763)) / ratio  # SIR's closed form
    assert swept.table.peak.tolist() == pytest.approx(peaks, rel=1e-4)
    value, low, high = school_fit.outcomes.loc["peak"]
    assert low <= peaks.min() < peaks.max() <= high < 2 * value


def test_every_figure_is_drawn(school_fit):
    from matplotlib.figure import Figure

    points = school_fit.plot(Figure().subplots()).lines[-1].get_ydata()
    assert list(points) == school_fit.series.observed.tolist()
    assert school_fit.plot_residuals(Figure().subplots()).get_ylabel() == "residual of in_bed"
    for name in school_fit.estimates.index:
        curve = school_fit.plot_profile(Figure().subplots(), parameter=name).lines[0]
        assert curve.get_ydata().max() == pytest.approx(0, abs=1e-9)
    with pytest.raises(meanfield.InputError, match="Nobody chooses"):
        school_fit.plot_policy()


@pytest.mark.slow
def test_the_interval_has_the_width_of_the_population_s_own_chance(decay):
    """The share left at t = 4 is binomial, and is seen all but exactly."""
    game = replace(decay, observations={"here": Observation(level="here", sd=1e-5)})
    n, share = 10_000, np.exp(-1)
    data = pd.DataFrame({"time": [4], "here": [share]})
    found = validation.fit(game, data, n, "rate", jobs=1)
    value, low, high, status = found.estimates.loc["rate"]
    sd = np.sqrt((1 - share) / (n * share)) / 4
    assert (value, status) == (pytest.approx(0.25, abs=1e-6), "settled")
    # A 2.5 % quantile of 200 has a standard error of 0.19 sd.
    assert [(value - low) / sd, (high - value) / sd] == pytest.approx([1.96, 1.96], abs=3 * 0.19)
    assert found.draws.rate.std() == pytest.approx(sd, rel=3 / np.sqrt(400))


@pytest.fixture(scope="module")
def leavers(decay):
    return validation.observe(meanfield.solve(decay), 20_000, np.arange(1, 17) / 2, seed=1)


@pytest.mark.slow
def test_only_a_combination_is_settled_and_a_parameter_that_changes_nothing_is_not(decay, leavers):
    game = replace(
        decay,
        parameters={**decay.parameters, "a": 0.5, "b": 0.5, "fee": Parameter(3, min=0)},
        transitions=[Transition("here", "gone", "a * b", "-fee", "leaving")],
    )
    found = validation.fit(game, leavers, 20_000, "a,b,fee,reported", **QUICK)
    table = found.estimates
    assert table.status.tolist() == ["unsettled", "unsettled", "unsettled", "settled"]
    assert table.loc["fee"].tolist()[:3] == [pytest.approx(3, rel=1e-2), 0, np.inf]
    assert table.value["a"] * table.value["b"] == pytest.approx(0.2, rel=0.1)
    assert "only a combination of a and b" in " ".join(found.notes)
    assert found.fits


@pytest.mark.slow
def test_a_start_at_zero_gives_the_interval_that_any_other_start_does(decay):
    """About 8 of the agents leave, so the doubt is far from even on a straight axis."""
    data = pd.Series([1, 0, 2, 1, 0, 1, 2, 1], range(1, 9), name="left")
    zero, other = (
        validation.fit(decay.with_parameters(rate=x, reported=1), data, 10_000, "rate", **QUICK)
        for x in (0, 1e-3)
    )
    assert zero.estimates.value["rate"] == pytest.approx(8 / (8 * 10_000), rel=0.01)
    ends = ["low", "high"]
    np.testing.assert_allclose(zero.estimates[ends], other.estimates[ends], rtol=0.05)


def test_an_estimate_of_zero_is_not_said_to_lie_at_the_search_s_limit(decay):
    data = pd.DataFrame({"time": [1, 2, 3], "left": 0})
    found = validation.fit(decay, data, 100, "rate,reported", **QUICK)
    assert found.estimates.value.min() == 0
    assert "its limit" not in " ".join(found.notes)


def test_an_estimate_on_a_bound_says_so_and_keeps_an_interval(decay, leavers):
    game = replace(decay, parameters={**decay.parameters, "reported": Parameter(0.3, 0, 0.49)})
    found = validation.fit(game, leavers, 20_000, "reported", **QUICK)
    value, low, high, status = found.estimates.loc["reported"]
    assert (value, high, status) == (0.49, 0.49, "on a bound")
    assert 0.45 < low < 0.488
    assert "rests on its bound, 0.49" in " ".join(found.notes)


@pytest.mark.parametrize(("size", "statistic"), [(None, "deviance"), ("sd", "autocorrelation")])
def test_a_model_of_the_wrong_shape_does_not_fit(decay, size, statistic):
    """With its size estimated, the noise swallows the residuals' size but not their runs."""
    times = np.arange(1, 25) / 3
    data = pd.DataFrame({"time": times, "left": np.rint(400 * times * np.exp(-times / 2))})
    seen = {"left": Observation(moves="leaving", reported=0.5, size=size)}
    game = replace(decay, observations=seen).with_parameters(sd=10)
    found = validation.fit(game, data, 10_000, ["rate", *filter(None, [size])], **QUICK)
    assert not found.fits
    assert not found.checks.set_index("statistic").passed[statistic]
    assert found.notes[0].startswith("The model does not fit left")


def test_points_at_which_the_solver_fails_are_counted_and_passed_over(decay, leavers, monkeypatch):
    followed = problem.Predictor._followed

    def failing(self, point):
        if self.problem.axes.named(point)["rate"] > 0.3:
            raise ConvergenceError("Too fast.")
        return followed(self, point)

    monkeypatch.setattr(problem.Predictor, "_followed", failing)
    found = validation.fit(decay.with_parameters(rate=0.35), leavers, 20_000, "rate", **QUICK)
    assert found.estimates.low["rate"] < 0.2 < found.estimates.high["rate"] < 0.3
    assert 0 < found.failures < found.solves
    assert f"at {found.failures} of {found.solves} points" in " ".join(found.notes)
    with pytest.raises(ConvergenceError, match=r"no point to start from.*Too fast"):
        validation.fit(decay.with_parameters(rate=90), leavers, 20_000, "rate", **QUICK)


def assert_same(one, other):
    for name in ("estimates", "draws", "outcomes", "series", "profiles", "checks"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert (one.notes, one.solves) == (other.notes, other.solves)


@pytest.mark.slow
def test_a_seed_gives_one_result_for_any_jobs_and_after_a_resume(
    school, in_bed, school_fit, tmp_path, monkeypatch, caplog
):
    arguments = (school, in_bed, 763, "beta,gamma,size")
    assert_same(validation.fit(*arguments, replicas=40, jobs=2), school_fit)

    def profile(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(estimation, "profile", profile)
        with pytest.raises(KeyboardInterrupt):
            validation.fit(*arguments, out=tmp_path, **QUICK)
    with caplog.at_level(logging.INFO, "epinash"):
        assert_same(validation.fit(*arguments, out=tmp_path, **QUICK), school_fit)
    assert "Reused 6 saved steps" in caplog.text
    assert_same(validation.load(tmp_path), school_fit)
    with pytest.raises(meanfield.InputError, match="another setting of data"):
        validation.fit(school, in_bed.head(13), *arguments[2:], out=tmp_path, **QUICK)
