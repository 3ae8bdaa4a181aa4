"""Solve a game at every point of a grid of parameters, or for every row of a table of them.

Points are solved in short chains along the last parameter, each from the solution before it. The
chains depend on the grid alone, so the result does not depend on how many processes share them. A
point that is kept in a store holds its policy too, so that its chain goes on as if unbroken.
"""

import json
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from tqdm import tqdm

from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError, quoted, whole_number
from meanfield.game import Game, model_of
from meanfield.game.expansion import OUTSIDER
from meanfield.game.parts import checked_expression, checked_text
from meanfield.game.syntax import Expression, located, normalise
from meanfield.networks.static.result import mean_policy
from meanfield.results import display
from meanfield.results.by_type import of_the_mean_type
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.results.sweep import Sweep
from meanfield.results.tabulation import tabulated_policy
from meanfield.solver.concepts import USUAL_TOLERANCE, check_tolerance, checked_concept, solve_near
from meanfield.solver.regulator.solution import check_not_regulated
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import compile_kernel, evaluate

MOST_POINTS = 10_000
_CHAIN = 5
_SECONDS_WORTH_PROCESSES = 8.0
_OWN_COLUMNS = ("value", "welfare", "price_of_anarchy", "exploitability", "converged", "reason")

Point = dict[str, float]
Solved = tuple[dict[str, Any], pd.DataFrame | None]
_Found = tuple[dict[str, Any], pd.DataFrame | None, Policy | None]
Arrays = dict[str, np.ndarray]
Grid: TypeAlias = Mapping[str, Iterable[Expression]] | pd.DataFrame
Task = TypeVar("Task")
Result = TypeVar("Result")


class Store(Protocol):
    """Keeps the points of one sweep by their numbers. It is sent to the other processes."""

    def has(self, number: int) -> bool: ...

    def load(self, number: int) -> Arrays | None: ...

    def save(self, number: int, arrays: Arrays) -> None: ...


def sweep(
    game: Game,
    grid: Grid,
    concept: str = "nash",
    *,
    curves: Sequence[str] = (),
    tolerance: float = 1e-6,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Solve `game` for every combination of the values in `grid`.

    A point that cannot be solved is marked with the reason, and the rest are kept.

    Parameters
    ----------
    grid
        Values by parameter, such as `{"mu": [0.05, 0.1], "gamma": ["1/365", "1/90"]}`. Or a
        DataFrame with a column for each, such as a fit's `draws`, whose rows are then the points.
    concept, tolerance
        As for `solve`.
    curves
        Formulas to record over time, such as "1 - S", besides the health states and decisions.
    jobs
        How many processes to use. By default all cores, if the sweep is long enough to gain.
    progress
        Whether to show a progress bar. By default only on a terminal.
    """
    return planned_sweep(game, grid, concept, curves, tolerance).run(jobs, progress)


def planned_sweep(
    game: Game,
    grid: Grid,
    concept: str,
    curves: Sequence[str],
    tolerance: float = USUAL_TOLERANCE,
) -> "Plan":
    is_table = isinstance(grid, pd.DataFrame)
    axes = _checked_columns(game, grid) if is_table else _checked_axes(game, grid)
    check_not_regulated(game, concept, axes)
    check_tolerance(tolerance)
    with located("curves"):
        formulas = tuple(map(checked_text, [curves] if isinstance(curves, str) else curves))
    for formula in formulas:
        model_of(game).expander.expand("curves", formula, OUTSIDER)
    return Plan(_Work(game, checked_concept(concept), formulas, tolerance), axes, is_table)


class Plan(NamedTuple):
    """A sweep whose input is accepted: all that its result depends on."""

    work: "_Work"
    axes: dict[str, list[float]]
    is_table: bool = False  # whose columns are the axes

    def run(self, jobs: int | None, progress: bool | None, store: Store | None = None) -> Sweep:
        jobs = None if jobs in (None, -1) else whole_number("jobs", jobs, 1, 1024)
        axes = self.axes
        rows = zip(*axes.values(), strict=True) if self.is_table else product(*axes.values())
        points = [dict(zip(axes, values, strict=True)) for values in rows]
        numbered, line = list(enumerate(points)), len([*axes.values()][-1])
        chains = [
            dict(numbered[start + offset : start + min(offset + _CHAIN, line)])
            for start in range(0, len(points), line)
            for offset in range(0, line, _CHAIN)
        ]
        saved = {number for number in range(len(points)) if store and store.has(number)}
        if saved:
            logging.getLogger("epinash").info(f"Reusing {len(saved):,} saved points.")
        work, solved = partial(self.work, store=store), dict[int, Solved]()
        whole = map(work, [chain for chain in chains if chain.keys() <= saved])
        others = shared_out(work, [chain for chain in chains if chain.keys() - saved], jobs)
        hidden = None if progress is None else not progress
        with tqdm(total=len(points), unit="point", disable=hidden, leave=False) as bar:
            for results in (whole, others):
                for chain in results:
                    solved |= chain
                    bar.update(len(chain))
        found = _assembled(self.work, points, [solved[number] for number in range(len(points))])
        return replace(found, is_table=self.is_table)


def _checked_axes(game: Game, grid: Mapping[str, Iterable[Expression]]) -> dict[str, list[float]]:
    model, axes = model_of(game), dict[str, list[float]]()
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            f"Expected values by parameter, as in {{'mu': [0.1, 0.2]}}, not {quoted(grid)}."
        )
    for given, values in grid.items():
        name = _checked_name(game, given, axes)
        several = isinstance(values, Iterable) and not isinstance(values, str)
        axes[name], others = [], prod(map(len, axes.values()))
        for value in values if several else [values]:
            with located(name):
                axes[name].append(model.expander.number(name, checked_expression(value)))
            if len(axes[name]) * others > MOST_POINTS:
                raise InputError(f"A sweep may have {MOST_POINTS:,} points. Use fewer values.")
        axes[name] = list(dict.fromkeys(axes[name]))
        if not axes[name]:
            raise InputError(f"{name}: There are no values to try. Give at least one.")
    return axes


def _checked_columns(game: Game, table: pd.DataFrame) -> dict[str, list[float]]:
    if table.empty or len(table) > MOST_POINTS:
        raise InputError(
            f"A sweep takes a table of 1 to {MOST_POINTS:,} rows, with a column for each "
            f"parameter. This has {len(table):,} rows and {table.shape[1]:,} columns."
        )
    number, columns = model_of(game).expander.number, dict[str, list[float]]()
    for given, values in table.items():
        name = _checked_name(game, given, columns)
        columns[name] = []
        for row, value in enumerate(values.tolist(), start=1):
            with located(key := f"{name}, row {row}"):
                columns[name].append(number(key, checked_expression(value)))
    return columns


def _checked_name(game: Game, given: object, earlier: Iterable[str]) -> str:
    game.parameter(text := checked_text(given))
    if (name := normalise(text)) in (*game.outcomes, *_OWN_COLUMNS, "time", *earlier):
        raise InputError(f"A sweep's table would have two columns called {name!r}. Rename one.")
    return name


@dataclass(frozen=True)
class _Work:
    game: Game
    concept: str
    formulas: tuple[str, ...]
    tolerance: float

    def __call__(self, chain: dict[int, Point], store: Store | None) -> dict[int, Solved]:
        solved, last = {}, None
        for number, point in chain.items():
            if store and (arrays := store.load(number)):
                row, paths, policy = _from_arrays(arrays)
            else:
                row, paths, policy = self._solve(point, last)
                if store:
                    store.save(number, _to_arrays(row, paths, policy))
            solved[number], last = (row, paths), policy or last
        return solved

    def _solve(self, point: Point, last: Policy | None) -> _Found:
        try:
            game = self.game.with_parameters(**point)
            found = solve_near(game, self.concept, _stretched(last, game), tolerance=self.tolerance)
        except (InputError, ConvergenceError) as error:
            return {"converged": False, "reason": str(error)}, None, None
        row = {**found.outcomes, "exploitability": found.exploitability}
        return row | {"converged": True, "reason": ""}, self._paths(found), found.policy

    def _paths(self, found: Equilibrium) -> pd.DataFrame:
        model, times = model_of(found.game), found.shares.index.to_numpy()[::2]
        shares = full(found).shares.to_numpy()[::2]
        controls = tabulated_policy(policy := mean_policy(found), times).levels
        nodes = [model.expander.expand("curves", formula, OUTSIDER) for formula in self.formulas]
        extra = evaluate(compile_kernel(nodes), pack(model.layout, times, shares, controls))
        decisions = of_the_mean_type(model, policy.names)  # as classes differ from point to point
        names = ["time", *display.health_labels(model), *decisions.values(), *self.formulas]
        controls = controls[:, list(decisions)]
        numbers = np.column_stack([times, display.by_health(model, shares), controls, extra])
        return pd.DataFrame(dict(zip(names, numbers.T, strict=True)))


def _to_arrays(row: dict[str, Any], paths: pd.DataFrame | None, policy: Policy | None) -> Arrays:
    if paths is None or policy is None:
        return {"text": np.array(json.dumps([row, [], []]))}
    text = np.array(json.dumps([row, list(paths.columns), policy.names]))
    return {"text": text, "paths": paths.to_numpy(), "times": policy.times, "points": policy.points}


def _from_arrays(arrays: Arrays) -> _Found:
    row, columns, names = json.loads(arrays["text"].item())
    if not columns:
        return row, None, None
    paths = pd.DataFrame(arrays["paths"], columns=columns)
    return row, paths, Policy(tuple(names), arrays["times"], arrays["points"])


def _stretched(policy: Policy | None, game: Game) -> Policy | None:
    """`policy` as a guess for `game`, whose horizon and even whose decisions may differ."""
    if policy is None or policy.names != tuple(d.name for d in model_of(game).decisions):
        return None
    if model_of(game).is_endless:
        return None
    return Policy(policy.names, policy.times / policy.times[-1] * game.horizon, policy.points)


def shared_out(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None
) -> Iterator[Result]:
    """Start here, which compiles what is needed once, and hand over if that is worth it."""
    done, seconds = 0, 0.0
    while done < len(tasks):
        left = len(tasks) - done
        slow = done > 1 and seconds / (done - 1) * left > _SECONDS_WORTH_PROCESSES
        if done and left > 1 and (slow if jobs is None else jobs > 1):
            import joblib

            parallel = joblib.Parallel(min(jobs or joblib.cpu_count(), left), return_as="generator")
            yield from parallel(map(joblib.delayed(work), tasks[done:]))
            return
        began = time.perf_counter()
        yield work(tasks[done])
        seconds += time.perf_counter() - began if done else 0.0
        done += 1


def _assembled(work: _Work, points: list[Point], solved: list[Solved]) -> Sweep:
    pairs = list(zip(points, solved, strict=True))
    table = pd.DataFrame([point | row for point, (row, _) in pairs])
    last = ["exploitability", "converged", "reason"]
    first = dict.fromkeys([*points[0], *work.game.outcomes, "value", "welfare", *table.columns])
    table = table.reindex(columns=[name for name in first if name not in last] + last)
    paths = [path.assign(**point) for point, (_, path) in pairs if path is not None]
    joined = pd.concat(paths, ignore_index=True) if paths else pd.DataFrame(columns=["time"])
    joined = joined.reindex(columns=list(dict.fromkeys([*points[0], *joined.columns])))
    return Sweep(
        game=work.game, concept=work.concept, parameters=tuple(points[0]), table=table, paths=joined
    )
