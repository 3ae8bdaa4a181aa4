"""An equilibrium's tables in the author's states, where the model has others."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.game.model import Model
from meanfield.game.states import NEWCOMERS


class FullTables(NamedTuple):
    shares: pd.DataFrame
    values: pd.DataFrame
    controls: pd.DataFrame
    gains: pd.Series


def shown_tables(model: Model, tables: FullTables) -> FullTables:
    shown, times = model.shown, tables.shares.index
    states = pd.Index(shown.names, name="state")
    is_person = np.array(shown.firsts) < model.space.people
    values = np.where(is_person, tables.values.to_numpy()[:, shown.firsts], np.nan)
    gains = tables.gains.iloc[shown.firsts].set_axis(states)[is_person]
    if any(move.is_arrival and move.target < model.space.people for move in model.moves):
        gains[NEWCOMERS] = tables.gains[NEWCOMERS]
    return FullTables(
        pd.DataFrame(shown(tables.shares.to_numpy()), times, states),
        pd.DataFrame(values, times, states),
        _controls(model, tables.controls),
        gains,
    )


def _controls(model: Model, controls: pd.DataFrame) -> pd.DataFrame:
    """One column for a state whose stages all play alike, and else one for each stage."""
    columns = dict(controls.items())
    for control in model.game.controls:
        for name, states in zip(model.shown.names, model.shown.members, strict=True):
            stages = [f"{control}[{model.space.names[state]}]" for state in states]
            if len(stages) > 1 and set(stages) <= columns.keys():
                paths = controls[stages].to_numpy()
                if np.allclose(paths, paths[:, :1], rtol=1e-9, atol=0, equal_nan=True):
                    renamed = {stages[0]: f"{control}[{name}]"}
                    columns = {
                        renamed.get(k, k): x for k, x in columns.items() if k not in stages[1:]
                    }
    return pd.DataFrame(columns, controls.index).rename_axis(columns="control")
