"""The share that is seen and the noise, as functions of the estimated parameters."""

from collections.abc import Sequence

import numpy as np

from meanfield.arrays import Floats
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.expansion import Expander
from meanfield.game.observation import POISSON
from meanfield.game.observed import settings_of
from meanfield.symbolic.graph import slots_read, variable
from meanfield.symbolic.native import compile_kernel, evaluate
from validation.fitting.noise import POISSON_SIZE, Noise
from validation.fitting.rows import Rows

_LEAST_SPREAD = 1e-12


class Gauge:
    """Each is read at the end of a row's period, with other values for the parameters `names`.

    Attributes
    ----------
    scales, spreads
        Whether each of those parameters bears on a share that is seen, and on a noise.
    """

    def __init__(self, game: Game, names: Sequence[str], rows: Rows) -> None:
        model, self._rows = model_of(game), rows
        self._slots = model.layout.blocks(estimated=len(names))
        slots, self._time = self._slots["estimated"], model.layout.time
        pinned = dict(zip(names, map(variable, slots), strict=True))
        expander = Expander(model.game, model.space, {}, model.layout, pinned=pinned)
        observations = tuple(game.observations.values())
        settings = [settings_of(*one, expander) for one in game.observations.items()]
        self._kernel = compile_kernel([node for pair in settings for node in pair])
        self.scales, self.spreads = (
            np.isin(slots, list(slots_read(nodes))) for nodes in zip(*settings, strict=True)
        )
        self._is_poisson = np.array([one.noise == POISSON for one in observations])[rows.series]
        self._most = np.array([np.inf if o.kind == "level" else 1.0 for o in observations])

    def __call__(self, values: Floats) -> tuple[Floats, Noise]:
        """The share that is seen of each row, and its noise."""
        rows = self._rows
        inputs = np.zeros((len(rows), self._slots.size))
        inputs[:, self._time], inputs[:, self._slots.at("estimated")] = rows.ends, values
        found = evaluate(self._kernel, inputs).reshape(len(rows), -1, 2)
        reported, spread = found[np.arange(len(rows)), rows.series].T
        for row in np.flatnonzero(~((reported >= 0) & (reported <= self._most[rows.series])))[:1]:
            raise InputError(
                f"observations.{rows.names[rows.series[row]]}.reported: This is "
                f"{reported[row]:.10g} at t = {rows.ends[row]:g}. A share lies between 0 and 1."
            )
        for row in np.flatnonzero(~(spread >= 0))[:1]:
            raise InputError(
                f"observations.{rows.names[rows.series[row]]}."
                f"{'sd' if rows.is_normal[row] else 'size'}: This is {spread[row]:.10g} at "
                f"t = {rows.ends[row]:g}, so the likelihood is undefined. It must be positive."
            )
        spread = np.clip(np.where(self._is_poisson, np.inf, spread), _LEAST_SPREAD, POISSON_SIZE)
        return reported, Noise(rows.is_normal, spread)

    def check_spread(self, values: Floats) -> None:
        """A noise of 0 is a limit that a search may come to, but no place to start."""
        rows = self._rows
        for row in np.flatnonzero(self(values)[1].spread <= _LEAST_SPREAD)[:1]:
            raise InputError(
                f"{rows.place(row)}: The likelihood is undefined, as the "
                f"{'sd' if rows.is_normal[row] else 'size'} of its noise is 0. Make it positive."
            )
