import numpy as np
import pandas as pd
import pytest

from meanfield import InputError, scenario, solve, sweep

GAME = scenario("sir-distancing")
GRID = {"beta": [0.02, 0.03], "mu": ["1/10", -1, 0.2]}


@pytest.fixture(scope="module")
def result():
    return sweep(GAME, GRID, curves=["1 - S"], jobs=1)


def test_a_warm_started_point_is_the_solution_of_its_game(result):
    row = result.table.iloc[-1]
    alone = solve(GAME.with_parameters(beta=0.03, mu=0.2)).outcomes
    assert (row["beta"], row["mu"]) == (0.03, 0.2)
    assert row[list(alone)].tolist() == pytest.approx(list(alone.values()), rel=1e-5)


def test_a_failed_point_is_marked_and_the_rest_is_kept(result):
    assert result.table["converged"].tolist() == [True, False, True] * 2
    assert "must not be negative" in result.table["reason"][1]
    assert np.isnan(result.table["peak"][1])
    assert "4 of 6 points solved" in repr(result)


def test_curves_are_recorded_over_time(result):
    last = result.paths[result.paths["time"] == 100]
    assert last["1 - S"].tolist() == pytest.approx(result.table["final_size"].dropna().tolist())


def test_the_horizon_can_be_swept():
    table = sweep(GAME, {"horizon": [20, 50]}, jobs=1).table
    assert table["value"][1] == pytest.approx(
        solve(GAME.with_parameters(horizon=50)).outcomes["value"]
    )


def test_figures(result):
    heatmap = result.plot(outcome="final_size")
    assert (heatmap.get_xlabel(), heatmap.get_ylabel()) == ("mu", "beta")
    assert heatmap.images[0].get_array()[1, 1] == result.table["final_size"][3]
    assert heatmap.lines[0].get_xydata().tolist() == [[0, 0], [0, 1]]  # the failures
    assert result.plot(kind="lines").get_ylabel() == "peak"
    assert len(result.plot_paths(curve="c[S]").lines) == 4
    assert result.plot_paths().get_ylabel() == "share in I"


def test_a_sweep_that_solves_nothing_still_has_a_table():
    nothing = sweep(GAME, {"mu": [-1, -2]})
    assert not nothing.table["converged"].any()
    with pytest.raises(InputError, match="No point of this sweep was solved"):
        nothing.plot_paths()


@pytest.mark.parametrize(
    ("grid", "more", "message"),
    [
        ({"betta": [1]}, {}, "Did you mean 'beta'"),
        ({}, {}, "Expected values by parameter"),
        ({"mu": []}, {}, "no values to try"),
        ({"mu": [float("nan")]}, {}, "NaN"),
        ({"mu": range(101), "beta": range(100)}, {}, "10,000 points"),
        ({"mu": [1]}, {"curves": ["Q"]}, "curves: Unknown name 'Q'"),
        ({"mu": [1]}, {"jobs": 0}, "jobs must be at least 1"),
    ],
)
def test_a_wrong_grid_is_refused_before_any_work(grid, more, message):
    with pytest.raises(InputError, match=message):
        sweep(GAME, grid, **more)


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_number_of_processes():
    grid = {"beta": [0.02, 0.03, 0.04], "mu": [0.1, 0.2]}
    alone, shared = (sweep(GAME, grid, jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(alone.table, shared.table, check_exact=True)


@pytest.mark.slow
def test_nash_is_found_over_the_whole_range_of_recovery_and_waning():
    grid = {"mu": np.linspace(0.02, 0.5, 10), "gamma": np.linspace(1 / 365, 1 / 7, 10)}
    table = sweep(scenario("sirsd-optimizers"), grid, jobs=1).table
    assert table["converged"].all()
    assert table["exploitability"].max() < 1e-6


def test_the_rows_of_a_table_are_the_points(result):
    table = pd.DataFrame({"beta": [0.03, 0.02, 0.03], "mu": [0.2, "1/10", 0.2]})
    drawn = sweep(GAME, table, jobs=1)
    expected = result.table["peak"][[5, 0, 5]].tolist()
    assert drawn.table["peak"].tolist() == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="heatmap needs a grid"):
        drawn.plot(kind="heatmap")
    with pytest.raises(InputError, match="beta, row 2"):
        sweep(GAME, pd.DataFrame({"beta": [0.02, np.nan]}))
