"""Hold each engine's histogram of the final size against the master equation.

The population is small enough to solve at once, and has at least one first case. Its final size is
the number of agents who end outside the health state in which most uninfected start: N − S(T). That
is the number ever infected unless immunity wanes, and the counts alone give it in every game.
Where agents arrive there is no master equation to solve, and the section says so.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.stats import binom, chi2

from abm.law.setup import Batch, Setup
from abm.running.runner import Runner
from meanfield.arrays import Bools, Floats, Ints
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.finite.budget import steps_needed
from meanfield.finite.forward import chances_at_horizon
from meanfield.finite.lattice import compartments_of, lattice_of, size_of, size_of_start
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.counts import first_cases, infected_share, initial_counts, largest_remainder
from meanfield.game.model import Model
from meanfield.results.display import by_health, health_labels
from validation.findings.confirmation import MORE, confirmed
from validation.results.chart import Chart
from validation.results.section import Section
from validation.verdicts.rulings import FALSE_ALARM
from validation.verdicts.statistics import joined

_TITLE = "Do the engines sample the exact law?"
_NAMES = {"mesa": "Mesa", "compiled": "the compiled engine"}
_SIZES = (30, 20, 15, 10, 7, 5, 4, 3)
_MOST_POINTS, _MOST_STEPS = 2_000, 10_000
_FEWEST_EXPECTED = 10  # replicas in a bin, for the χ² law to hold far into its tail


def exact_law_section(
    policy: Policy,
    game: Game,
    agent: type | None,
    replicas: Mapping[str, int],
    seed: int,
    runner: Runner,
) -> Section:
    """Pearson's test of so many `replicas` by each engine, in the game that the agents play."""
    model = model_of(game)
    try:
        check_combines(game, "exact")
        start, law = _small_law(model, policy)
    except InputError as error:
        text = f"No small population of this game could be solved. {error}"
        return Section(name="exact_law", title=_TITLE, text=text, table=pd.DataFrame())
    n, final = size_of_start(model, start), _final(model, start)

    def tested(factor: int, purpose: str) -> Section:
        histograms = {}
        for engine, count in replicas.items():
            setup = Setup(game, policy, n, start, np.array([0, game.horizon]), engine, agent)
            batches = runner.map(
                setup, seed, f"{purpose} by {engine}", range(factor * count), final
            )
            histograms[engine] = np.bincount(joined(batches)["size"], minlength=len(law))
        return _section(model, start, law, histograms)

    return confirmed(tested(1, "exact law"), lambda: tested(MORE, "exact law again"))


def _section(model: Model, start: Ints, law: Floats, histograms: Mapping[str, Ints]) -> Section:
    n, label = size_of_start(model, start), _usual(model)[1]
    cases = start[: model.space.people] @ model.infected[: model.space.people]
    columns = {"exact": law} | {engine: h / h.sum() for engine, h in histograms.items()}
    p_values = {engine: goodness_of_fit(h, law) for engine, h in histograms.items()}
    table = pd.DataFrame(columns).rename_axis("agents").reset_index()
    table = table.melt("agents", var_name="source", value_name="chance")

    agrees = min(p_values.values()) * len(p_values) >= FALSE_ALARM
    tests = " and ".join(
        f"{histograms[engine].sum():,} replicas by {_NAMES[engine]} (p = {p:.2g})"
        for engine, p in p_values.items()
    )
    text = (
        f"Among N = {n} agents, {cases} of them infected at first, the "
        f"master equation gives the law of the {label}. It "
        f"{'fits' if agrees else 'does not fit all of'} {tests}."
    )
    return Section(
        name="exact_law",
        title=_TITLE,
        text=text,
        table=table,
        verdict="pass" if agrees else "fail",
        chart=Chart(x="agents", y="chance", x_label=label, y_label="chance", hue="source"),
    )


def goodness_of_fit(histogram: Ints, law: Floats) -> float:
    """The p-value of Pearson's χ² test, with neighbouring values pooled until they are common."""
    if histogram[law <= 0].any():
        return 0.0
    expected = law / law.sum() * histogram.sum()
    firsts, gathered = [0], 0.0
    for value, count in enumerate(expected.tolist()):
        gathered += count
        if gathered >= _FEWEST_EXPECTED and expected[value + 1 :].sum() >= _FEWEST_EXPECTED:
            firsts.append(value + 1)
            gathered = 0.0
    if len(firsts) == 1:  # one value is all but certain, and the others are rare events
        usual = law.argmax()
        rare = histogram.sum() - histogram[usual]
        return float(binom.sf(rare - 1, histogram.sum(), 1 - law[usual] / law.sum()))
    seen, expected = np.add.reduceat(histogram, firsts), np.add.reduceat(expected, firsts)
    return float(chi2.sf(np.sum((seen - expected) ** 2 / expected), len(firsts) - 1))


@lru_cache(maxsize=4)
def _small_law(model: Model, policy: Policy) -> tuple[Ints, Floats]:
    """The starting counts of a small population, and the law of its final size."""
    start = _small_start(model)
    lattice = lattice_of(compartments_of(model, start))
    if steps_needed(model, lattice, policy) > _MOST_STEPS:
        raise InputError("Its events are too fast for that.")
    final = _final(model, start)
    sizes = final.agents - lattice.counts @ final.usual[lattice.compartments.states]
    chances = chances_at_horizon(model, lattice, policy)
    return start, np.bincount(sizes, chances, final.agents + 1).astype(float)


def _small_start(model: Model) -> Ints:
    share = infected_share(model)
    for n in _SIZES:
        cases = max(first_cases(model, n), 1) if share else 0
        if model.game.is_open:
            start = initial_counts(model, n, cases)
        else:
            start = np.zeros(len(model.space), dtype=np.int64)
            for states, agents in ((model.infected, cases), (~model.infected, n - cases)):
                if agents:
                    start[states] = largest_remainder(model.initial[states], agents)
        if size_of(compartments_of(model, start)) <= _MOST_POINTS:
            return start
    raise InputError("It has too many states for that.")


def _usual(model: Model) -> tuple[Bools, str]:
    """The states that do not count towards the final size, and its name."""
    people = np.where(np.arange(len(model.space)) < model.space.people, model.initial, 0.0)
    uninfected = np.where(model.infected, 0.0, people)
    usual = int(by_health(model, uninfected if uninfected.any() else people).argmax())
    inside = by_health(model, np.eye(len(model.space)))[:, usual] > 0
    return inside, f"number of agents who end outside {health_labels(model)[usual]}"


@dataclass(frozen=True, eq=False)
class _Final:
    usual: Bools
    agents: int

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        return {"size": self.agents - batch.counts[:, -1, self.usual].sum(axis=1)}


def _final(model: Model, start: Ints) -> _Final:
    return _Final(_usual(model)[0], int(start[: model.space.people].sum()))
