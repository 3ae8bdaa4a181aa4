"""Read paths and outcomes off the master equation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.finite.forward import counter, master_equation
from meanfield.finite.lattice import Lattice
from meanfield.finite.lattice_inputs import Crowd
from meanfield.finite.stepping import integrate
from meanfield.game import model_of
from meanfield.game.model import Model
from meanfield.numerics.times import merged
from meanfield.results.display import by_health, health_labels
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import compile_kernel, evaluate


class Census(NamedTuple):
    mean: pd.DataFrame
    sd: pd.DataFrame
    health_sd: pd.DataFrame
    outcomes: dict[str, tuple[float, float]]  # the mean, and the sd or NaN
    laws: dict[str, pd.Series]
    last: Floats  # the chance of each point at the horizon


def census(
    equilibrium: Equilibrium,
    lattice: Lattice,
    crowd: Crowd,
    edges: Floats,
    watch: Callable[[float, Floats], None] = lambda time, chances: None,
) -> Census:
    """Run the master equation. `watch` is shown the chances at each time of the result."""
    model, index = model_of(equilibrium.game), equilibrium.shares.index
    compartments, points = lattice.compartments, len(lattice.counts)
    placed = np.eye(len(model.space))[compartments.states] / compartments.n
    shares = lattice.counts @ placed
    finals, integrals = (
        {
            n: _quantity(model, n, shares, crowd)
            for n, m in model.measures.items()
            if m.statistic == s
        }
        for s in ("final", "integral")
    )
    flow = master_equation(model, lattice, crowd)
    counters = {
        name: counter(model, lattice, crowd, measure.moves)
        for name, measure in model.measures.items()
        if measure.statistic == "moves"
    }
    # The state is the chances, the integrals, and for each count c by point and the mean of C².
    first_count = points + len(integrals)

    def slope(time: float, state: Floats) -> tuple[Floats, float]:
        change, pace = flow(time, state[:points])
        running = [
            _mean(state[:points], quantity(time)) if time < model.measures[name].until else 0.0
            for name, quantity in integrals.items()
        ]
        parts = [change, np.array(running)]
        for name, moments in zip(
            counters, state[first_count:].reshape(-1, points + 1), strict=True
        ):
            parts.append(np.append(flow(time, moments[:-1])[0], 0.0))
            if model.measures[name].since < time < model.measures[name].until:
                parts[-1] += np.append(*counters[name](time, state[:points], moments[:-1]))
        return np.concatenate(parts) if running or counters else change, pace

    edges = merged(merged(model.breakpoints, index.to_numpy()), edges)
    recorded = set(np.searchsorted(edges, index.to_numpy() - 1e-11 * model.horizon).tolist())
    columns = np.hstack([model.shown(placed), by_health(model, placed)])
    counts = (lattice.counts - compartments.start).astype(float)
    start = (np.arange(first_count + len(counters) * (points + 1)) == lattice.start).astype(float)
    means, variances, laws = [], [], {}
    for edge, state in enumerate(integrate(slope, start, edges)):
        time, chances = float(edges[edge]), state[:points]
        if edge in recorded:
            moved = chances @ counts
            covariance = (counts.T * chances) @ counts - np.outer(moved, moved)
            means.append(model.shown((compartments.start + moved) @ placed))
            variances.append((covariance @ columns * columns).sum(axis=0))
            watch(time, chances)
        for name, quantity in finals.items():
            if time == model.measures[name].until:
                laws[name] = _law(name, quantity(time), chances)
    outcomes = {name: mean_and_sd(law) for name, law in laws.items()}
    outcomes |= {
        name: (float(x), np.nan)
        for name, x in zip(integrals, state[points:first_count], strict=True)
    }
    for name, moments in zip(counters, state[first_count:].reshape(-1, points + 1), strict=True):
        mean = float(moments[:-1].sum())
        spread = float(np.sqrt(max(moments[-1] - mean**2, 0.0)))
        outcomes[name] = (mean / compartments.n, spread / compartments.n)
    sd, health_sd = np.split(np.sqrt(np.maximum(variances, 0)), [len(model.shown.names)], axis=1)
    return Census(
        pd.DataFrame(np.maximum(means, 0), index, equilibrium.shares.columns),
        pd.DataFrame(sd, index, equilibrium.shares.columns),
        pd.DataFrame(health_sd, index, list(health_labels(model))),
        outcomes,
        laws,
        chances,
    )


def mean_and_sd(law: pd.Series) -> tuple[float, float]:
    values, chances = law.index.to_numpy(), law.to_numpy()
    with np.errstate(invalid="ignore"):  # an infinite outcome has no sd
        mean = _mean(chances, values)
        return mean, float(np.sqrt(_mean(chances, np.square(values - mean))))


def _mean(chances: Floats, values: Floats) -> float:
    return float(chances @ np.where(chances > 0, values, 0.0))


def _law(name: str, values: Floats, chances: Floats) -> pd.Series:
    possible = pd.Series(chances, np.round(values, 12))[chances > 0]
    return possible.groupby(level=0, dropna=False).sum().rename("chance").rename_axis(name)


def _quantity(model: Model, name: str, shares: Floats, crowd: Crowd) -> Callable[[float], Floats]:
    """An outcome's quantity at every point, as a function of time."""
    layout, node = model.layout, model.measures[name].quantity
    kernel = compile_kernel([node])

    def at(time: float) -> Floats:
        return evaluate(kernel, pack(layout, time, shares, crowd(time)))[:, 0]

    if slots_read([node]) - set(range(layout.shares, layout.values)):
        return at
    unchanging = at(0.0)
    return lambda time: unchanging
