"""What changes no incentive changes no verdict, and a verdict says what it leaves out."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import meanfield
import validation
from meanfield import Choice, Game, Transition

QUICK = {"sizes": [4_000, 32_000], "replicas": 30, "engine": "compiled", "seed": 1, "jobs": 1}


def caution(wage=0.0, scale=1.0, unit=1.0, names="SI", is_reversed=False):
    """The well choose their care against a risk that grows with the share of the ill.

    The ill have a choice too, so that the order of the states decides who is the focal agent.
    """
    well, ill = names
    shares = [(well, 0.9), (ill, 0.1)]
    return Game(
        parameters={"horizon": 2 / unit, "pain": 1},
        states={"health": dict(shares[::-1] if is_reversed else shares)},
        infected=ill,
        controls={"care": {f"{well}, {ill}": Choice(min=0, max=1)}},
        transitions=[Transition(well, ill, f"{unit} * (1 - care) * (0.5 + {ill})")],
        rewards={
            well: f"{unit * scale} * ({wage} - care**2)",
            ill: f"{unit * scale} * ({wage} - pain - care**2)",
        },
    )


def studies(game):
    """Of the Nash policy, and of that for a little more pain."""
    nearly = meanfield.score(game, meanfield.solve(game.with_parameters(pain=1.08)).policy)
    return [validation.validate(one, **QUICK) for one in (meanfield.solve(game), nearly)]


@pytest.fixture(scope="module")
def plain():
    found = studies(caution())
    assert [study.deviation.verdict for study in found] == ["pass", "fail"]
    assert 2 < found[1].equilibrium.exploitability / found[1].deviation.tolerance < 20
    return found


def check_alike(plain, scale=1.0, **changes):
    for before, after in zip(plain, studies(caution(scale=scale, **changes)), strict=True):
        assert after.deviation.verdict == before.deviation.verdict
        assert after.deviation.tolerance == pytest.approx(scale * before.deviation.tolerance, 1e-3)
        assert (after.convergence.quantities.finding == "holds").all()


def test_all_changes_at_once_change_no_verdict(plain):
    check_alike(plain, scale=1e-3, wage=200.0, unit=7.0, names=("up", "down"), is_reversed=True)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    wage=st.floats(-1e3, 1e3),
    scale=st.floats(1e-6, 1e6),
    unit=st.floats(1e-2, 1e2),
    names=st.sampled_from(["SI", "IS", "zA"]),
    is_reversed=st.booleans(),
)
def test_no_wage_scale_unit_name_or_order_changes_a_verdict(plain, **changes):
    check_alike(plain, **changes)


def test_the_verdict_says_what_its_tolerance_is_a_share_of(plain):
    found = plain[0].deviation
    assert found.tolerance == pytest.approx(1e-4 * found.stake)
    assert f"The stake is {found.stake:.3g}" in found.reason
    assert "seen from time 0" not in found.reason


def test_the_certificate_is_asked_about_the_agents_own_game(plain):
    nash = plain[0].equilibrium
    other = nash.game.with_parameters(pain=1.08)
    found = validation.validate(nash, game=other, **QUICK).deviation
    truth = meanfield.score(other, nash.policy).gains[found.start]
    assert (found.verdict, found.certified_gain) == ("fail", truth)
    assert found.limit_gain_ci[0] < truth < found.limit_gain_ci[1]


def test_the_worst_starting_state_is_quoted():
    """The ill, who are not the focal agent, waste a little care: 2 × 0.003² in all."""
    game = caution()
    policy = meanfield.solve(game).policy
    played = meanfield.score(game, lambda t: policy(t) + np.array([0, 0.003]))
    found = validation.validate(played, **QUICK).deviation
    assert (found.verdict, found.start) == ("pass", "I")
    assert found.certified_gain == pytest.approx(2 * 0.003**2, rel=1e-3)


def test_a_rare_mistake_is_named_beside_a_pass():
    """Whoever lands in H is paid 1 − (1 − care)², and the policy is to take no care."""
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"S": 1, "I": 0, "H": 0}},
        controls={"care": {"H": Choice(min=0, max=1)}},
        transitions=[Transition("S", "I", 1), Transition("S", "H", 1e-7)],
        rewards={"I": -1, "H": "-(1 - care)**2"},
    )
    found = validation.validate(meanfield.score(game, {"care": 0}), **QUICK).deviation
    assert found.verdict == "pass"
    assert "in H at t = 0 can gain 2 from then on" in found.reason
    assert not math.isnan(found.certified_gain)
