"""Data that N agents produce, in the form that the game's observations describe."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.law.setup import Batch
from abm.law.streams import checked_seed
from abm.running.checkpoint import Summary
from abm.running.runner import Runner
from abm.simulation.simulate import PURPOSE, setup_for
from meanfield.errors import InputError
from meanfield.files.cases import Series
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.results.equilibrium import Equilibrium, solved_game
from meanfield.results.recording import checked_times
from validation.fitting.agents import recording
from validation.fitting.gauge import Gauge
from validation.fitting.rows import check_observed, rows_of


def observe(
    equilibrium: Equilibrium,
    n: int,
    times: ArrayLike,
    *,
    engine: str = "compiled",
    seed: int = 0,
    game: Game | None = None,
) -> pd.DataFrame:
    """Made-up data from one run of `n` agents, which `fit` reads with the same game.

    The table has the column `time`, and those that the observations name. Moves are counted from
    time 0 to the first of `times`, and then from each to the next. The outbreak may die out early.
    The other arguments are those of `abm.simulate`.
    """
    check_observed(solved_game(equilibrium))
    check_combines(equilibrium.game, "data", "annealed")
    setup = setup_for(equilibrium, n, engine, game=game)
    game, seed = setup.game, checked_seed(seed)
    ends = checked_times(times, game.horizon, len(model_of(game).space))
    if not len(ends := ends[ends > 0]):
        raise InputError("Made-up data need a time after 0. Give times such as range(7, 101, 7).")
    starts, nothing = np.append(0.0, ends[:-1]), np.full(len(ends), np.nan)
    places = tuple(f"t = {time:g}" for time in ends)
    series = {
        name: Series(nothing if one.moves is None else starts, ends, nothing, nothing, places)
        for name, one in game.observations.items()
    }
    rows = rows_of(game, series)
    setup, reader = recording(setup, rows)

    def summarise(batch: Batch) -> Summary:
        return {"readings": reader(batch)}

    (found,) = Runner(1, False).map(setup, seed, PURPOSE, range(1), summarise)
    reported, noise = Gauge(game, (), rows)(np.zeros(0))
    values = noise.draw(reported * found["readings"][0], np.random.default_rng([seed, 4]))
    return _table(game, ends, values.reshape(len(series), -1), noise.is_normal[:: len(ends)])


def _table(
    game: Game, times: np.ndarray, values: np.ndarray, are_normal: np.ndarray
) -> pd.DataFrame:
    """Series that are told apart by `where` get rows of their own."""
    blocks: dict[tuple[Any, ...], dict[str, Any]] = {}
    series = zip(game.observations.items(), values, are_normal, strict=True)
    for (name, one), numbers, is_normal in series:
        labels = {key: x[0] if isinstance(x, tuple) else x for key, x in one.where.items()}
        labels = {key: "all" if label == "*" else label for key, label in labels.items()}
        block = blocks.setdefault(tuple(sorted(labels.items())), {"time": times, **labels})
        if (column := one.column or name) in block:
            raise InputError(
                f"observations.{name}: Made-up data already have a column {column!r} in these "
                "rows. Give it another `column` or `where`."
            )
        numbers = np.cumsum(numbers) if one.cumulative else numbers
        block[column] = numbers if is_normal else numbers.astype(np.int64)
    return pd.concat(map(pd.DataFrame, blocks.values()), ignore_index=True)
