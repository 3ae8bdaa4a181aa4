"""The default study of the papers' games, against values from another implementation.

See meanfield/scenarios/test_reference_origins.py. Its gains among 10,000 are means over replicas.
"""

import numpy as np
import pytest

import meanfield
import validation

pytestmark = pytest.mark.slow


def solved(name, concept="nash"):
    return meanfield.solve(meanfield.scenario(name), concept)


@pytest.mark.parametrize("name", ["sirsd-optimizers", "sirsd-switching"])
def test_nash_policies_pass_both_verdicts(name):
    study = validation.validate(solved(name))
    assert study.verdict == "pass", study
    assert study.convergence.rms_slope == pytest.approx(-0.5, abs=0.05)
    assert list(study.convergence.table.engine.unique()) == ["mesa", "compiled"]
    assert study.sections["cross_check"].verdict == "pass"


def test_a_game_with_a_singular_arc_passes_with_every_default():
    study = validation.validate(solved("sirs-vaccination"))
    assert study.verdict == "pass", study


def test_the_internalised_policy_converges_but_is_no_equilibrium():
    study = validation.validate(solved("sirsd-optimizers", "internalised"), engine="compiled")
    gain = study.deviation
    assert (study.convergence.verdict, gain.verdict, study.verdict) == ("pass", "fail", "fail")
    assert gain.limit_gain == pytest.approx(0.535, abs=np.ptp(gain.limit_gain_ci) + 0.0005)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_agents_with_beta_five_percent_off_fail_convergence(factor):
    equilibrium = solved("sirsd-optimizers")
    game = equilibrium.game
    other = game.with_parameters(beta=factor * game.parameter("beta").value)
    assert validation.converge(equilibrium, game=other).verdict == "fail"


def test_the_optimum_converges_and_the_infected_defect():
    study = validation.validate(solved("sir-distancing", "optimum"), engine="compiled")
    assert (study.convergence.verdict, study.deviation.verdict) == ("pass", "fail")
    assert study.deviation.start == "I"
    assert "starts in I gains" in study.to_html()


def test_a_discounted_game_of_a_users_own_passes():
    study = validation.validate(solved("sis-precaution"), [500, 2000, 8000], engine="compiled")
    assert study.verdict == "pass", study


def test_the_gain_among_ten_thousand_lies_between_its_references():
    """Answering the realised pressure gains 0.0078, and a clairvoyant gains 0.0143."""
    equilibrium = meanfield.solve(meanfield.scenario("sir-distancing", i0=0.1))
    result = validation.deviate(equilibrium, 10_000, 2_000)
    assert result.upper_bound == pytest.approx(0.0143, abs=4 * result.upper_bound_se)
    assert 0.0078 - 4 * result.gain_se < result.gain < result.upper_bound
