"""How large is large enough: the smallest N at which the mean field meets a tolerance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from meanfield.errors import InputError, one_of, quoted, whole_number
from meanfield.finite.limit import observed_model
from meanfield.game.counts import infected_share
from meanfield.game.infections import case_states
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium
from validation.populations.interface import Population
from validation.populations.well_mixed import WellMixed
from validation.storage.folder import PathLike
from validation.studies.ladder import MOST_REPLICAS
from validation.studies.running import RunOptions, Study, run_study
from validation.studies.size.crossing import Crossing, CrossingSearch
from validation.studies.size.errors import (
    EXACT,
    FEWEST,
    SIMULATION,
    THEORY,
    ErrorMeasure,
    GainError,
    MeanError,
    Reading,
    RunError,
)
from validation.studies.size.persistence import (
    PersistenceSearch,
    check_persistence,
    persistence_notes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from validation.report.page import Page

_GAIN, _EXTINCTION = "gain", "extinction"
_COLOURS = {SIMULATION: display.BLUE, THEORY: display.RED, EXACT: display.PURPLE}
_LEAST_TOLERANCE = 1e-9  # of the mean field's value, which is itself known no better


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SufficientSize(display.Summarised):
    """The size from which the mean field keeps to a tolerance.

    Attributes
    ----------
    n, n_ci
        That size and its interval, whose upper end is the safe choice. None where no size will do.
    table
        A row for each size that was tried: the `error` with its interval from `low` to `high`, the
        `method` ("exact", "expansion" or "simulation") and the number of `replicas`.
    """

    equilibrium: Equilibrium
    outcome: str
    tolerance: float
    single_run: bool
    n: int | None
    n_ci: tuple[int | None, int | None]
    table: pd.DataFrame
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """The error against N, with the tolerance and the sizes at which the two meet."""
        ax = display.axes(ax)
        for method, rows in self.table.groupby("method"):
            colour = _COLOURS[method]
            ax.vlines(rows.n, rows.low, rows.high, color=colour)
            ax.plot(rows.n, rows.error, "o", color=colour, markersize=4, label=method)
        ax.axhline(self.tolerance, color=display.GREEN, linestyle="--", label="tolerance")
        low, high = self.n_ci
        if self.n and low and high:
            ax.axvspan(low, high, color=display.GREY, alpha=0.15, linewidth=0)
            ax.axvline(self.n, color=display.GREY, linewidth=1, label=f"N = {self.n:,}")
        if len(self.table):
            ax.set(xscale="log", yscale="log" if (self.table.error > 0).all() else "linear")
        ax.set(xlabel="agents, N", ylabel=display.literal(self._error()))
        ax.legend(frameon=False)
        return ax

    def _report(self, page: Page, manifest: Mapping[str, Any]) -> None:
        from validation.report.size import report_size

        report_size(page, self, self._error(), manifest)

    def _error(self) -> str:
        if self.outcome not in self.equilibrium.outcomes:
            return "gain from deviating" if self.outcome == _GAIN else "chance of dying out"
        if self.single_run:
            return f"error of {self.outcome} in 95 % of runs"
        return f"error of the mean {self.outcome}"

    def _summary(self) -> tuple[str, dict[str, Any], tuple[str, ...]]:
        title = f"{self.equilibrium.game.name}: {self._error()} within {self.tolerance:g}"
        figures = {"from N": self.n, "interval": self.n_ci} if self.n else {"from N": "none"}
        return title, figures, self.notes


def sufficient_size(
    equilibrium: Equilibrium,
    outcome: str,
    tolerance: float,
    *,
    single_run: bool = False,
    replicas: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> SufficientSize:
    """Find the smallest N from which the mean field is off by no more than `tolerance`.

    Each size is solved exactly, expanded in 1/N or simulated, whichever is cheap and sharp there.

    Parameters
    ----------
    outcome
        One of the equilibrium's outcomes, or "gain" for the most that an agent gains by deviating.
        Or "extinction", for the chance that the disease dies out by the horizon.
    tolerance
        In the outcome's own units. For "extinction", 0.05 asks that it last in 95 % of runs.
    single_run
        Whether 95 % of single runs must keep to the tolerance, and not only their mean.
    replicas
        At each size that is simulated. By default as many as help, up to a few seconds' work.

    The other arguments are those of `validate`.
    """
    model, population = observed_model(equilibrium), WellMixed(equilibrium)
    one_of("outcome", outcome, [*equilibrium.outcomes, _GAIN, _EXTINCTION])
    _check(population, outcome, tolerance, single_run)
    tolerance, single_run = float(tolerance), bool(single_run)
    if replicas is not None:
        replicas = whole_number("The number of replicas", replicas, FEWEST, MOST_REPLICAS)
    is_bartletts = outcome == _EXTINCTION and outcome not in equilibrium.outcomes
    if is_bartletts:
        check_persistence(model, tolerance, replicas)
    cases = float(model.initial[case_states(model)].sum()) or infected_share(model)
    step = max(1 / (cases or 1), 1.0)

    def searched(study: Study) -> tuple[Crossing | None, list[str]]:
        if is_bartletts:
            lasting = PersistenceSearch(study, tolerance, replicas, step).run()
            return lasting, persistence_notes(lasting, step)
        errors: ErrorMeasure
        if outcome in equilibrium.outcomes:
            errors = (RunError if single_run else MeanError)(study, tolerance, replicas, outcome)
        else:
            errors = GainError(study, tolerance, replicas)
        found = CrossingSearch(errors, step).run() if errors.floor < tolerance else None
        return found, [*_notes(errors, found, step), *errors.notes]

    def work(study: Study) -> SufficientSize:
        found, notes = searched(study)
        return SufficientSize(
            equilibrium=equilibrium,
            outcome=outcome,
            tolerance=tolerance,
            single_run=single_run,
            n=found.n if found else None,
            n_ci=(found.low, found.high) if found else (None, None),
            table=pd.DataFrame(found.readings if found else [], columns=Reading._fields),
            notes=tuple(dict.fromkeys(notes)),
        )

    settings = {"outcome": outcome, "tolerance": tolerance, "single_run": single_run or None}
    options = RunOptions(jobs, scheduler, progress, out, overwrite)
    return run_study("size", population, [], seed, settings | {"replicas": replicas}, options, work)


def _check(population: Population, outcome: str, tolerance: object, single_run: bool) -> None:
    outcomes = population.equilibrium.outcomes
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
        raise InputError(f"The tolerance must be a positive number, not {quoted(tolerance)}.")
    if outcome == _GAIN and outcome not in outcomes and not population.starts:
        raise InputError("Nobody in this game has a choice, so nobody can deviate. Add a control.")
    if single_run and (outcome == "value" or outcome not in outcomes):
        raise InputError(
            f"The {outcome} is an expectation, which a single run does not have. Ask for its mean, "
            "or for an outcome such as welfare."
        )
    limit = outcomes.get(outcome, outcomes["value"])
    if not math.isfinite(limit):
        raise InputError(
            f"In the mean field {outcome} does not exist, or is not finite. Choose another."
        )
    if float(tolerance) < (least := _LEAST_TOLERANCE * (abs(limit) or 1.0)):
        raise InputError(
            f"The mean field is not itself known to {tolerance:g}. Use a tolerance of at least "
            f"{least * 1.05:.2g}."
        )


def _notes(errors: ErrorMeasure, found: Crossing | None, step: float) -> list[str]:
    if found is None:
        return [
            f"No size is large enough: even among infinitely many agents, a best response to this "
            f"policy gains {errors.floor:.3g}."
        ]
    last, notes = found.readings[-1], []
    if math.isinf(last.high):
        return [f"Up to N = {last.n:,} too many runs lack this outcome for any size to be enough."]
    if found.high is None:
        return [
            f"Up to N = {last.n:,} the error, {last.error:.3g} there, hardly falls. There may be "
            "no size that is large enough."
        ]
    if found.high > last.n:
        fast, slow = errors.powers
        law = f"N^(−{fast:.2g})" + ("" if fast == slow else f" to N^(−{slow:.2g})")
        notes.append(f"Past N = {last.n:,} the error is extrapolated, as {law}.")
    if isinstance(errors, GainError) and any(
        one.method == SIMULATION and one.n <= found.high for one in found.readings
    ):
        notes.append(
            "Where the gain is simulated, the estimate is that of the best deviation tried, and "
            "the upper end is that of a clairvoyant."
        )
    if step >= 1.5:
        notes.append(
            f"Sizes go in steps of one first case, or {step:,.6g} agents. In between, rounding the "
            "first cases adds an error of order 1/N."
        )
    return notes
