"""What the theory of finite populations adds to a study."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, kstest

import meanfield
import validation
from abm.running.runner import Runner
from validation.findings import exact_law
from validation.findings.exact_law import exact_law_section, goodness_of_fit
from validation.findings.noise import variance_section

QUIET = {"seed": 1, "jobs": 1}
BOTH_ENGINES = {"mesa": 300, "compiled": 4_000}


@pytest.fixture(scope="module")
def solution():
    return meanfield.solve(meanfield.scenario("sir-distancing"))


@pytest.fixture(scope="module")
def report(solution):
    return validation.validate(solution, [100, 2_000, 8_000], 150, engine="compiled", **QUIET)


def test_the_variance_of_a_correct_model_passes(report):
    section = report.sections["variance"]
    assert section.verdict == "pass"
    assert "variance" in set(report.to_frame().check)
    assert section.table.predicted.isna().tolist() == [True, False, False]


@pytest.mark.parametrize("factor", [0.5, 2.0])
def test_noise_of_the_wrong_size_fails(solution, report, factor):
    paths = report.convergence.paths
    wrong = replace(report.convergence, paths=paths.assign(sd=factor * paths.sd))
    assert variance_section(solution, wrong).verdict == "fail"


def test_too_few_replicas_leave_the_variance_open(solution):
    few = validation.converge(solution, [2_000, 4_000], 10, **QUIET)
    assert variance_section(solution, few).verdict == "inconclusive"


def test_sizes_too_small_for_the_theory_get_a_reason_and_no_verdict(solution):
    section = variance_section(solution, validation.converge(solution, [100, 200], 30, **QUIET))
    assert (section.verdict, len(section.table)) == ("", 0)
    assert "needs N of" in section.text


def test_events_too_rare_to_be_normal_get_no_verdict(guessing_game):
    rare = meanfield.solve(guessing_game.with_parameters(rate=1e-5))
    section = variance_section(rare, validation.converge(rare, [500, 1_000], 30, **QUIET))
    assert section.verdict == ""
    assert "too few agents" in section.text


def test_predicted_bands_are_drawn_only_where_they_hold(report):
    def dotted(n):
        return [line for line in report.plot(n=n).lines if line.get_linestyle() == ":"]

    assert not dotted(100)
    paths = report.convergence.paths.query("n == 8000 and state == 'S'")
    low, high = (line.get_ydata() for line in dotted(8_000)[:2])
    assert np.mean(high - low) == pytest.approx((paths.high - paths.low).mean(), rel=0.25)


def test_corrected_outcomes_stand_beside_the_replicas(report):
    section = report.sections["corrections"]
    table = section.table.set_index("outcome")
    assert list(table.index) == ["final_size", "value", "welfare"]
    assert ((table["mean"] - table.predicted_mean).abs() < 4 * table.se).all()
    ratios = (table.sd / table.predicted_sd).drop("value").to_numpy()
    assert ratios == pytest.approx(1, abs=4 / math.sqrt(2 * 150))
    assert "Not predicted: peak, peak_time" in section.text


def test_early_extinction_stands_beside_its_prediction(report):
    first = report.sections["early_extinction"].table.iloc[0]
    se = math.sqrt(first.predicted * (1 - first.predicted) / 150)
    assert first.simulated == pytest.approx(first.predicted, abs=4 * se)
    assert first.low < first.simulated < first.high


def test_outcomes_are_given_with_and_without_minor_outbreaks(report):
    row = report.sections["major_outbreaks"].table.set_index("outcome").loc["final_size"]
    sizes = report.convergence.outcomes.query("n == 100").final_size
    assert row["all"] == pytest.approx(sizes.mean())
    assert row.major_only == pytest.approx(sizes[sizes - 0.01 > row.mean_field / 10].mean())
    assert row.major_only > row["all"]


@pytest.mark.slow
def test_the_findings_are_reported_and_saved(report, tmp_path):
    page = report.save(tmp_path).read_text(encoding="utf-8")
    loaded = validation.load(tmp_path)
    assert loaded.predicted_from == report.predicted_from
    for name in ("variance", "corrections", "early_extinction", "major_outbreaks", "exact_law"):
        assert report.sections[name].title in page
        assert loaded.sections[name].table.equals(report.sections[name].table)
        assert (tmp_path / f"{name}.csv").exists()


def test_both_engines_fit_the_exact_law(solution):
    section = exact_law_section(solution.policy, solution.game, None, BOTH_ENGINES, 1, Runner(1))
    assert section.verdict == "pass"
    assert section.table.groupby("source").chance.sum().to_numpy() == pytest.approx([1, 1, 1])


def test_an_engine_that_counts_the_agent_among_the_others_fails(solution, monkeypatch):
    """Weighing each other agent by 1/N, and not 1/(N − 1), changes the rates by 3 % here."""
    setup = exact_law.Setup
    monkeypatch.setattr(exact_law, "Setup", lambda g, p, n, *rest: setup(g, p, n + 1, *rest))
    assert (
        exact_law_section(
            solution.policy, solution.game, None, {"compiled": 20_000}, 1, Runner(1)
        ).verdict
        == "fail"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["sir-distancing", "sirsd-optimizers", "sirsd-fatigue", "sis-precaution", "network-sir"]
)
def test_many_replicas_of_both_engines_fit_the_exact_law(name):
    solution = meanfield.solve(meanfield.scenario(name))
    section = exact_law_section(
        solution.policy, solution.game, None, {"mesa": 2_000, "compiled": 50_000}, 1, Runner(1)
    )
    assert section.verdict == "pass", section.text


@pytest.mark.slow
def test_replicas_of_sirsd_optimizers_have_the_predicted_noise_and_extinction():
    equilibrium = meanfield.solve(meanfield.scenario("sirsd-optimizers"))
    replicas = 2_000
    small, large = validation.converge(equilibrium, [200, 40_000], replicas, **QUIET).table.iloc
    predicted = meanfield.approximate(equilibrium, 40_000).rms_infected
    assert large.rms_infected == pytest.approx(predicted, rel=4 / math.sqrt(2 * replicas))
    chance = meanfield.approximate(equilibrium, 200).early_extinction
    se = math.sqrt(chance * (1 - chance) / replicas)
    assert small.early_extinction == pytest.approx(chance, abs=4 * se)


def test_p_values_are_uniform_under_the_true_law_and_tiny_under_another():
    rng, law = np.random.default_rng(1), binom.pmf(np.arange(31), 30, 0.2)
    p_values = [goodness_of_fit(histogram, law) for histogram in rng.multinomial(500, law, 400)]
    assert kstest(p_values, "uniform").pvalue > 0.001
    assert goodness_of_fit(rng.multinomial(500, binom.pmf(np.arange(31), 30, 0.25)), law) < 1e-6


def test_values_that_should_be_impossible_or_rare_are_noticed():
    assert goodness_of_fit(np.array([50, 49, 1]), np.array([0.5, 0.5, 0.0])) == 0
    assert goodness_of_fit(np.array([90, 10]), np.array([0.999, 0.001])) < 1e-9
    assert goodness_of_fit(np.array([100, 0]), np.array([1.0, 0.0])) == 1


@given(st.lists(st.integers(0, 200), min_size=1, max_size=30).filter(any))
def test_a_histogram_fits_its_own_shares(counts):
    histogram = np.array(counts)
    assert 0.4 < goodness_of_fit(histogram, histogram / histogram.sum()) <= 1
