"""Recording times of the user's choice, and the moves between them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import meanfield
from abm.simulation import simulate as simulating
from meanfield.game import model_of
from meanfield.results.recording import checked_times, times_every

WEEKS = [3, 10, 17, 24, 60]


def health_changes(runs):
    """What the counted moves do to each health state, and what the recorded paths show."""
    model = model_of(runs.equilibrium.game)
    health = np.array([labels[0] for labels in model.space.labels])
    member = (health[:, None] == np.unique(health)).astype(int)
    effects = {m.name: member[m.target] - member[m.source] for m in model.moves}
    by_moves = runs.move_counts @ np.array([effects[name] for name in runs.move_names])
    return by_moves, np.diff(np.rint(runs.paths * runs.n) @ member, axis=1)


@pytest.mark.parametrize(("engine", "n"), [("compiled", 300), ("compiled", 10**7), ("mesa", 300)])
def test_the_moves_account_for_every_change(distancing, engine, n):
    runs = abm.simulate(distancing, n, 3, engine=engine, times=WEEKS, jobs=1)
    assert runs.mean.index.tolist() == WEEKS
    assert runs.move_counts.shape == (3, 4, 2)
    assert runs.move_counts[:, 0].min() > 0
    np.testing.assert_array_equal(*health_changes(runs))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "mesa"])
@pytest.mark.parametrize(
    ("scenario", "options"),
    [("network-sir", {"graph": "static"}), ("seir-distancing", {"filter": "realised"})],
)
def test_so_they_do_on_a_graph_and_with_filters(scenario, options, engine):
    solved = meanfield.solve(meanfield.scenario(scenario, i0=0.05))
    times = np.linspace(0, solved.game.horizon, 8)
    runs = abm.simulate(solved, 200, 2, engine=engine, times=times, jobs=1, **options)
    assert runs.move_counts.sum() == runs.events > 100
    np.testing.assert_array_equal(*health_changes(runs))


@pytest.mark.parametrize("n", [100, 10**6])
def test_the_moves_in_an_interval_are_binomial(leaving, n):
    runs = abm.simulate(leaving(1.0), n, 600, times=[0.5, 1.25], jobs=1)
    counts, chance = runs.move_counts[:, 0, 0], np.exp(-0.5) - np.exp(-1.25)
    variance = n * chance * (1 - chance)
    assert abs(counts.mean() - n * chance) < 4 * np.sqrt(variance / 600)
    assert abs(counts.var(ddof=1) / variance - 1) < 4 * np.sqrt(2 / 600)


def test_the_tables_are_at_the_chosen_times(leaving):
    runs = abm.simulate(leaving(1.0), 50, 2, times=[0.123, 1, 2])
    frame = runs.to_frame().query("state == 'A'")
    np.testing.assert_allclose(frame.mean_field, np.exp(-frame.time), rtol=1e-7)
    table = runs.moves()
    assert table.drop(columns="count").to_numpy().tolist() == [
        [replica, *ends, "leave"] for replica in (0, 1) for ends in ([0.123, 1], [1, 2])
    ]
    assert table["count"].tolist() == runs.move_counts.ravel().tolist()
    assert runs.outcomes.equals(abm.simulate(leaving(1.0), 50, 2).outcomes)


def test_moves_that_would_fill_the_memory_are_cut_short_with_a_note(leaving, monkeypatch):
    solved = leaving(1.0)
    assert len(abm.simulate(solved, 5, 9, paths=2).move_counts) == 2
    assert len(abm.simulate(solved, 5, 9, paths=2, times=[0, 1]).move_counts) == 9
    monkeypatch.setattr(simulating, "_USUAL_MOVE_NUMBERS", 10)
    runs = abm.simulate(solved, 5, 9, paths=2, times=[0, 1])
    assert len(runs.move_counts) == 5
    assert "first 5 replicas" in runs.notes[-1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (7, "list of numbers"),
        ([], "list of numbers"),
        (["1"], "list of numbers"),
        ([[1], [1, 2]], "list of numbers"),
        ([1, 1], "must increase"),
        ([-1, 1], "not between"),
        ([1, np.nan], "not between"),
        ([1, 2.1], "not between"),
        (np.linspace(0, 2, 10**6), "at most"),
        (range(10**12), "at most"),
    ],
)
def test_bad_times_are_refused(leaving, times, message):
    with pytest.raises(meanfield.InputError, match=message):
        abm.simulate(leaving(1.0), 10, times=times)


@given(st.floats(1e-3, 1e4), st.integers(1, 300), st.sampled_from([1, 1 + 1e-15, 0.7, 1e9]))
def test_even_steps_cover_the_horizon(horizon, parts, stretch):
    step = horizon / parts * stretch
    times = checked_times(times_every(step, horizon), horizon, 3)
    assert (times[0], times[-1]) == (0, horizon)
    np.testing.assert_allclose(np.diff(times)[:-1], step, rtol=1e-9)
    assert 1e-9 * horizon < np.diff(times)[-1] <= step * (1 + 1e-6)
