"""When a study lets agents whose beliefs differ face the mean field, and not each other.

A verdict needs hundreds of cases wherever an outbreak grows from few. From a small i0 or a deep
trough that takes millions of agents, and where each has its own belief a replica costs N. So the
agents face the mean field for as long as the cases are few, and the verdict covers the rest.
"""

from typing import NamedTuple

import numpy as np

from abm.law.individuals.guide import Spans
from meanfield.arrays import Bools, Floats
from meanfield.game.model import Model

_ENOUGH = 0.01  # a share, or else half of the peak
_WORTH_IT = 2.5  # a span must spare the study cases that are so many times fewer


class LaterStart(NamedTuple):
    spans: Spans
    fewest: float  # the smallest share from which anything grows outside the spans

    def sentence(self, horizon: float) -> str:
        spans = " and ".join(
            f"from t = {start:.3g} to {end:.3g}" if start else f"until t = {end:.3g}"
            for start, end in self.spans
        )
        return (
            f"This leaves out the time {spans} (of {horizon:g}), when cases are few: the agents "
            "then faced the mean field and not each other. Give sizes to study that time too."
        )


def later_start(model: Model, times: Floats, limit: Floats, seed: float) -> LaterStart:
    """`limit` is by time and state. `seed` is the least other starting share that matters."""
    guided, fewest = np.zeros(len(times) - 1, dtype=bool), _ENOUGH
    for states in (model.infected, *_seeds(model, seed)):
        path = limit[:, states].sum(axis=1)
        enough = min(_ENOUGH, path.max() / 2)
        growing = path[: np.flatnonzero(path >= enough)[-1] + 1]
        left = np.ones(len(growing), dtype=bool)
        for first, last in _runs(growing < enough):
            if _WORTH_IT * growing[first:last].min() < enough:
                guided[first:last], left[first:last] = True, False
        fewest = min(fewest, growing[left].min() or fewest)
    spans = tuple((float(times[first]), float(times[last])) for first, last in _runs(guided))
    return LaterStart(spans, float(fewest))


def _seeds(model: Model, seed: float) -> list[Bools]:
    """The states of each label that starts with a small share, such as a second strain."""
    labels = np.array(model.space.labels).T[: len(model.game.states)]
    found = (column == label for column in labels for label in dict.fromkeys(column))
    return [states for states in found if 0.99 * seed < model.initial[states].sum() < _ENOUGH]


def _runs(flags: Bools) -> list[list[int]]:
    """Where each run of true flags begins, and the place after its end."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
