"""Caps on a planner: closed forms, shadow prices, and what is said when one cannot be met."""

from dataclasses import replace

import numpy as np
import pytest

from meanfield import Choice, ConvergenceError, Game, InputError, scenario, score, solve


def capped(*constraints, **changes):
    return replace(scenario("contact-tax"), constraints=constraints, **changes)


def test_the_hospital_cap_has_its_closed_form():
    """Miclo, Spiro and Weibull: do nothing until I = cap, and hold it there until herd immunity."""
    found, r, cap = solve(scenario("hospital-cap"), "optimum").outcomes, 0.14 * 18, 0.02
    overshoot = r - 1 - np.log(r) - np.log(0.99)
    assert found["welfare"] == pytest.approx(r - overshoot / cap, rel=2e-6)
    assert found["shadow_price"] == pytest.approx(overshoot / cap**2, rel=1e-3)
    assert found["peak"] == pytest.approx(cap, rel=2e-5)


def test_a_constraint_on_a_control_binds_when_its_closed_form_says():
    # The planner would choose x = t. From t = 1/2 the cap costs (t − 1/2)², at a slope 2t − 1.
    game = Game(
        parameters={"horizon": 1},
        states={"health": {"A": 1}},
        controls={"x": {"A": Choice(-1, 2)}},
        rewards={"A": "1 - (x - t)**2"},
        constraints=["0.5 >= mean(x)", "mean(x) <= 1.5"],
    )
    found = solve(game, "optimum")
    names = ("welfare", "shadow_price_1", "binds_until_1", "shadow_price_2")
    expected = [1 - 1 / 24, 1 / 4, 1, 0]
    assert [found.outcomes[name] for name in names] == pytest.approx(expected, abs=1e-5)
    assert found.outcomes["binds_from_1"] == pytest.approx(0.5, abs=0.01)
    assert "mean(x) <= 1.5 never binds" in " ".join(found.notes)


def test_selfish_agents_ignore_a_constraint_and_the_notes_say_so():
    game = capped("I <= 0.05")
    found = solve(game)
    assert found.outcomes == solve(capped()).outcomes
    for result in (found, score(game, {"activity": 1})):
        assert any("breaks the constraint I <= 0.05 from t =" in note for note in result.notes)
    assert not any("breaks" in note for note in solve(capped("I <= 0.5")).notes)


def test_a_constraint_that_cannot_be_met_is_named():
    weak = capped("I <= 0.05", controls={"activity": {"S": Choice(0.8, 1)}})
    with pytest.raises(ConvergenceError, match=r"I <= 0\.05 cannot be met"):
        solve(weak, "optimum")
    with pytest.raises(InputError, match="cannot be met, since at t = 0"):
        solve(capped("I <= 0.001"), "optimum")


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("I", "not one inequality"),
        ("I == 0.1", "not one inequality"),
        ("0 <= I <= 1", "not one inequality"),
        ("I <= capp", "Unknown name"),
        ("activity <= 1", "belongs to an agent"),
        (0.1, "Expected text"),
    ],
)
def test_a_wrong_constraint(constraint, message):
    with pytest.raises(InputError, match=f"constraints: .*{message}"):
        capped(constraint)
