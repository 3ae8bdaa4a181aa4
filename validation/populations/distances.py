"""How far the replicas of one size stray from the limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.law.setup import Batch
from abm.simulation.replicas import early_extinction
from meanfield.arrays import Bools, Floats, Ints
from meanfield.results.display import by_health, health_labels
from meanfield.results.equilibrium import Equilibrium
from validation.populations.interface import Population
from validation.sampling.draw import Draw
from validation.verdicts.distances import Distances
from validation.verdicts.statistics import joined

_MOST_STATES_COMPARED = 32  # past this, groups are summed and only health is compared
_PROBES = 24
_PATHS_KEPT = 400


def measure(population: Population, draw: Draw, cases: int | None = None) -> Distances:
    """`cases` overrides how many start infected, which only a comparison of engines can use."""
    model, limit = population.model, population.limit()
    health = by_health(model, np.eye(len(model.space)))
    compared = np.eye(len(health)) if len(health) <= _MOST_STATES_COMPARED else health
    summarise = _Summarise(
        population.equilibrium,
        draw.n,
        limit,
        population.limit(draw.n) if cases is None else limit,
        _probes(limit @ compared),
        compared,
        health,
        model.infected,
    )
    setup = population.setup(draw.n, draw.engine, cases)
    total = squares = np.zeros((len(population.times), health.shape[1]))
    rows = []
    for part in draw.summaries(setup, summarise):
        total, squares = total + part.pop("total"), squares + part.pop("squares")
        rows.append(part)
    kept = joined(rows)
    outcomes = pd.DataFrame(
        {"n": draw.n, "engine": draw.engine, "replica": np.arange(draw.replicas)}
        | {name.removeprefix("outcome_"): x for name, x in kept.items() if "outcome_" in name}
    )
    offset = total / draw.replicas
    variance = np.maximum(squares - total * offset, 0) / max(draw.replicas - 1, 1)
    low, high = np.quantile(kept["paths"].astype(float), [0.05, 0.95], axis=0)
    columns = {"limit": limit @ health, "mean": limit @ health + offset, "sd": np.sqrt(variance)}
    labels = health_labels(model)
    paths = pd.DataFrame(
        {"n": draw.n, "time": np.repeat(population.times, len(labels))}
        | {"state": np.tile(labels, len(population.times))}
        | {name: x.ravel() for name, x in (columns | {"low": low, "high": high}).items()}
    )
    return Distances(
        draw.n,
        draw.engine,
        population.first_cases(draw.n) if cases is None else cases,
        kept["squared"],
        kept["squared_infected"],
        kept["residuals"],
        outcomes,
        paths,
        population.bottleneck_cases(draw.n),
    )


def _probes(path: Floats) -> Ints:
    """Times spread half by the clock and half by how far the path moves, to miss none of it."""
    steps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    progress = np.cumsum(steps / max(steps.sum(), 1e-300) + 1 / len(steps))
    marks = np.linspace(0, progress[-1], _PROBES + 1)[1:]
    return np.unique(np.searchsorted(progress, marks)) + 1


@dataclass(frozen=True, eq=False)
class _Summarise:
    equilibrium: Equilibrium
    n: int
    limit: Floats
    rounded_limit: Floats
    probes: Ints
    compared: Floats
    health: Floats
    infected: Bools

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        shares = batch.counts / self.n
        errors = shares - self.limit
        residuals = (shares[:, self.probes] - self.rounded_limit[self.probes]) @ self.compared
        health_errors = errors @ self.health
        paths = shares[: max(_PATHS_KEPT - batch.replicas.start, 0)] @ self.health
        outcomes = {
            **batch.outcomes,
            "events": batch.events,
            "early_extinction": early_extinction(self.equilibrium, batch),
        }
        return {
            "squared": np.square(errors @ self.compared).sum(axis=2).mean(axis=1),
            "squared_infected": np.square(errors @ self.infected).mean(axis=1),
            "residuals": residuals.reshape(len(shares), -1) / np.sqrt(len(self.probes)),
            "total": health_errors.sum(axis=0),
            "squares": np.square(health_errors).sum(axis=0),
            "paths": paths.astype(np.float32),
        } | {f"outcome_{name}": values for name, values in outcomes.items()}
