import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import Choice, Game, Policy, Signal, Transition, on_network, scenario, score
from meanfield.results.tabulation import tabulated_policy

TIMES = np.linspace(0, 40, 401)


def pulses(on, period, start=10.0, end=20.0):
    """1 for the first part `on` of each period between `start` and `end`, and 0 otherwise."""
    starts = start + period * np.arange(round((end - start) / period))
    edges = np.concatenate([[0], np.column_stack([starts, starts + on * period]).ravel(), [40]])
    levels = np.arange(len(edges) - 1) % 2
    return Policy(("u[A]",), edges, np.tile(levels[:, None, None], (1, 3, 1)).astype(float))


def game(**more):
    return Game(
        parameters={"horizon": 40},
        states={"health": {"A": 1.0, "B": 0.0, "C": 0.0}},
        controls={"u": {"A": Choice(0, 1)}, "rest": {"A": "1 - u"}},
        transitions=[Transition("A", "B", "0.01 * u")],
        rewards={"A": "u - u**2"},
        **more,
    )


def test_a_control_that_is_on_at_every_time_of_the_table_is_shown_by_its_mean():
    found = score(game(), pulses(0.3, 0.05))
    assert (found.policy(TIMES[101:200] + 1e-9) == 1).all()
    during = found.controls.iloc[101:200]
    assert during["u[A]"].to_numpy() == pytest.approx(0.3)
    assert during["rest[A]"].to_numpy() == pytest.approx(0.7)
    assert (found.controls["u[A]"].iloc[202:] == 0).all()
    assert any("faster than the tables" in note for note in found.notes)

    ax = found.plot_policy()
    assert ax.lines[0].get_ydata()[101:200] == pytest.approx(0.3)
    band = ax.collections[0].get_paths()[0].get_extents()
    assert band.extents == pytest.approx([10, 0, 20, 1], abs=0.11)


@pytest.mark.slow
def test_that_holds_where_beliefs_differ():
    hidden = game(hidden=["B, C"], signals=[Signal("hint", {"B": 0.1, "C": 0.2})])
    found = score(hidden, pulses(0.3, 0.05))
    assert found.controls["u[A]"].iloc[101:200].to_numpy() == pytest.approx(0.3)


@given(st.floats(0.05, 0.95), st.floats(0.003, 0.09))
def test_the_table_keeps_the_total_of_fast_pulses(on, period):
    policy = pulses(on, period)
    total = np.diff(policy.times) @ policy.points[:, 0, 0]
    # At most the two ends of the train are left to a single value each.
    assert 0.1 * tabulated_policy(policy, TIMES).levels.sum() == pytest.approx(total, abs=0.2)


def test_slow_jumps_and_smooth_turns_are_shown_as_they_are():
    wave = score(game(), {"u": lambda t: 0.5 + 0.5 * np.sin(3 * t)})
    for found in (wave, score(game(), pulses(0.5, 2.0, start=10.03))):
        assert found.controls["u[A]"].to_numpy() == pytest.approx(found.policy(TIMES)[:, 0])
        assert not found.notes
        assert not found.plot_policy().collections


def test_the_darkest_degree_class_is_opaque():
    # With seven classes, 0.2 + 0.8 · 6 / 6 rounds to more than 1.
    seven = on_network(scenario("network-sir"), dict.fromkeys(range(1, 8), 1 / 7))
    shades = [line.get_alpha() for line in score(seven, {}).plot_policy().lines]
    assert (min(shades), max(shades)) == (pytest.approx(0.2), 1)
