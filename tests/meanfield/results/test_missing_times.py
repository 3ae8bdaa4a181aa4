import math

import pytest

from meanfield import Game, Outcome, Transition, approximate, solve, sweep


def decay(**outcomes):
    """A = e^(−rate·t), B = 1 − A, and C stays empty."""
    return Game(
        parameters={"horizon": 10, "rate": 0.1},
        states={"health": {"A": 1.0, "B": 0.0, "C": 0.0}},
        transitions=[Transition("A", "B", "rate")],
        outcomes=outcomes,
    )


def test_a_time_is_nan_just_where_it_does_not_exist():
    half = 10 * math.log(2)
    cases = [
        (Outcome("argmax", "B > 0.5"), half),
        (Outcome("argmin", "A > 0.5"), half),
        (Outcome("argmax", "A > 0.5"), 0.0),
        (Outcome("argmax", "A >= 0"), 0.0),
        (Outcome("argmin", "B > 2"), 0.0),
        (Outcome("argmax", "A"), 0.0),
        (Outcome("argmin", "B"), 0.0),
        (Outcome("argmax", "-B"), 0.0),
        (Outcome("argmax", "B > 0.9"), math.nan),
        (Outcome("argmax", "B > 2"), math.nan),
        (Outcome("argmax", "B > 0.5", until=5), math.nan),
        (Outcome("argmin", "A > 0.1"), math.nan),
        (Outcome("argmax", "(B > 0.1) * (t > 20)"), math.nan),
        (Outcome("argmax", "max(B - 0.9, 0)"), math.nan),
        (Outcome("argmax", "C"), math.nan),
    ]
    found = solve(decay(**{f"time_{k}": outcome for k, (outcome, _) in enumerate(cases)}))
    for number, (outcome, expected) in enumerate(cases):
        name = f"time_{number}"
        assert found.outcomes[name] == pytest.approx(expected, abs=1e-5, nan_ok=True), outcome
        assert sum(f"no {name}:" in note for note in found.notes) == math.isnan(expected)


def test_a_sweep_says_where_a_threshold_is_passed_and_when_on_average():
    found = sweep(decay(half=Outcome("argmax", "B > 0.5")), {"rate": [0.01, 0.1, 0.2]}, jobs=1)
    times = [math.nan, math.log(2) / 0.1, math.log(2) / 0.2]
    assert found.table.half.tolist() == pytest.approx(times, abs=1e-5, nan_ok=True)
    assert "exists in 2 of 3 solved points (66.7 %), and its mean among them is 5.199" in repr(
        found
    )


def test_a_game_without_infected_states_has_no_distance_of_the_infected():
    found = approximate(solve(decay()), 1000)
    assert found.rms > 0
    assert math.isnan(found.rms_infected)
    assert any("no infected share" in note for note in found.notes)
