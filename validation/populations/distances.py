"""How far the replicas of one size stray from the limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.law.setup import Batch
from abm.simulation.replicas import early_extinction
from meanfield.arrays import Bools, Floats, Ints
from meanfield.game.shown import ShownStates
from meanfield.results.display import by_health, health_labels
from meanfield.results.equilibrium import Equilibrium
from validation.populations.interface import Population
from validation.populations.pooling import pooled
from validation.populations.predictions import Predictions, with_groups
from validation.sampling.draw import Draw
from validation.verdicts.distances import Distances
from validation.verdicts.statistics import joined

_PATHS_KEPT = 400


def measure(population: Population, draw: Draw, cases: int | None = None) -> Distances:
    """`cases` overrides how many start infected, which only a comparison of engines can use."""
    parts = [_measured(*part, cases) for part in population.parts(draw)]
    if not parts:
        return _measured(population, draw, cases)[0]
    samples, strays = zip(*parts, strict=True)
    centre = by_health(population.model, population.limit())
    found = pooled(samples, np.concatenate(strays), centre, population.limit_outcomes())
    return found._replace(bottleneck_cases=population.bottleneck_cases(draw.n))


def _measured(population: Population, draw: Draw, cases: int | None) -> tuple[Distances, Floats]:
    """With how far the first replicas are from the limit, by time and health state."""
    model, limit = population.model, population.limit()
    health = by_health(model, np.eye(len(model.space)))
    rounded = population.limit(draw.n) if cases is None else limit
    predictions = Predictions(population, draw.n, rounded)
    summarise = _Summarise(
        population.equilibrium,
        draw.n,
        limit,
        rounded,
        predictions.probes,
        predictions.groups,
        model.shown,
        health,
        model.infected,
    )
    setup = population.setup(draw.n, draw.engine, cases)
    paths_sums = probes_sums = np.zeros(())
    rows = []
    for part in draw.summaries(setup, summarise):
        paths_sums, probes_sums = paths_sums + part.pop("health"), probes_sums + part.pop("probes")
        rows.append(part)
    kept = joined(rows)
    outcomes = pd.DataFrame(
        {"n": draw.n, "engine": draw.engine, "replica": np.arange(draw.replicas)}
        | {name.removeprefix("outcome_"): x for name, x in kept.items() if "outcome_" in name}
    )
    offset, variance = _moments(paths_sums, draw.replicas)
    low, high = np.quantile(kept["paths"].astype(float), [0.05, 0.95], axis=0)
    columns = {"limit": limit @ health, "mean": limit @ health + offset, "sd": np.sqrt(variance)}
    labels = health_labels(model)
    paths = pd.DataFrame(
        {"n": draw.n, "time": np.repeat(population.times, len(labels))}
        | {"state": np.tile(labels, len(population.times))}
        | {name: x.ravel() for name, x in (columns | {"low": low, "high": high}).items()}
    )
    found = Distances(
        draw.n,
        draw.engine,
        population.first_cases(draw.n) if cases is None else cases,
        kept["squared"],
        kept["squared_infected"] if model.infected.any() else np.full(draw.replicas, np.nan),
        predictions.errors(*_moments(probes_sums, draw.replicas), outcomes),
        outcomes,
        paths,
        population.bottleneck_cases(draw.n),
    )
    return found, kept["paths"] - limit @ health


def _sums(errors: Floats) -> Floats:
    """Over the replicas, of the errors and of their squares. So memory does not grow with them."""
    return np.stack([errors.sum(axis=0), np.square(errors).sum(axis=0)])


def _moments(sums: Floats, replicas: int) -> tuple[Floats, Floats]:
    mean = sums[0] / replicas
    return mean, np.maximum(sums[1] - sums[0] * mean, 0) / max(replicas - 1, 1)


@dataclass(frozen=True, eq=False)
class _Summarise:
    equilibrium: Equilibrium
    n: int
    limit: Floats
    rounded_limit: Floats
    probes: Ints
    groups: Floats
    shown: ShownStates
    health: Floats
    infected: Bools

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        shares = batch.counts / self.n
        errors = shares - self.limit
        residuals = shares[:, self.probes] - self.rounded_limit[self.probes]
        paths = shares[: max(_PATHS_KEPT - batch.replicas.start, 0)] @ self.health
        outcomes = {
            **batch.outcomes,
            "events": batch.events,
            "early_extinction": early_extinction(self.equilibrium, batch),
        }
        return {
            "squared": np.square(self.shown(errors)).sum(axis=2).mean(axis=1),
            "squared_infected": np.square(errors @ self.infected).mean(axis=1),
            "probes": _sums(with_groups(self.shown(residuals), self.groups)),
            "health": _sums(errors @ self.health),
            "paths": paths.astype(np.float32),
        } | {f"outcome_{name}": values for name, values in outcomes.items()}
