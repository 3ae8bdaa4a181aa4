"""Choose how many classes stand in for a type: so many that half as many again change nothing.

The error of a Gauss rule falls fast where all is smooth in the type. Where agents switch at a
threshold of their type it falls slowly, and the result then says how large a change was left.
"""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.dynamics.net import largest_stake
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.tables import read_table
from meanfield.game import Game, model_of
from meanfield.game.graphon import OWN
from meanfield.game.mentions import functions_called
from meanfield.game.type_classes import class_counts, label_stem, type_classes, with_class_counts
from meanfield.numerics.work import Budget, CapError, capped
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver.near_miss import LOOSEST_TOLERANCE

_GROWTH = 1.5
# The most classes that are tried: of one type, and of all together.
_MOST, _MOST_WHEN_NEAR = (100, 300), (50, 130)  # near is within the loosest tolerance
# The counted work for all the solves: so many seconds, or so many times that of the first.
_WORK, _WORK_WHEN_NEAR = (60.0, 8), (4.0, 3)
_OVERRUN = 1.5  # times the work that is left, within which a solve that was begun must end
_EASY = 0.025  # seconds of counted work for each state
_STEADY = 2.5e-3  # seconds, times the square of the number of states
_NOTE = "Types: "  # starts the note on the classes

Solve = Callable[[Game, Policy | None], Equilibrium]  # from a game with fixed classes and a guess


class _Change(NamedTuple):
    size: float  # as the solver's tolerance measures errors
    figure: str


def with_enough_classes(
    game: Game,
    solve: Solve,
    tolerance: float = 1e-6,
    guess: Policy | None = None,
    given: object = None,
) -> Equilibrium:
    """`given` is a policy of the user's. If it names classes, their number stays as it is there."""
    posed, named = game, _counts_named(game, given)
    free = [name for name, one in game.types.items() if one.classes is None and name not in named]
    game = with_class_counts(game, class_counts(game) | named) if free or named else game
    work, guess = Budget(0), guess if guess and guess.names == _decisions(game) else None
    found = solve(game, guess) if guess or given is not None else _opening(game, solve)
    uncounted = _uncounted(game)
    last_work = first_work = work.spent + uncounted
    if not free:
        fixed = "That number was fixed, so whether more would change anything was not checked."
        return _noted(found, posed, fixed)
    change, obstacle = None, "More would take too much work."
    while True:
        counts = class_counts(game)
        # An odd number, since a symmetric distribution has no use for more with one at its mean.
        more = {name: max(int(_GROWTH * counts[name]), counts[name] + 1) | 1 for name in free}
        is_near = change is not None and change.size <= LOOSEST_TOLERANCE
        each, in_all = _MOST_WHEN_NEAR if is_near else _MOST
        if change and (max(more.values()) > each or math.prod((counts | more).values()) > in_all):
            break
        seconds, times_the_first = _WORK_WHEN_NEAR if is_near else _WORK
        room = max(seconds, times_the_first * first_work) - (before := work.spent + uncounted)
        if change and _GROWTH * last_work > room:
            break
        try:
            finer_game = with_class_counts(game, more)
            with capped(_OVERRUN * room):
                finer = solve(finer_game, _carried_over(found.policy, game, finer_game))
        except CapError:
            break
        except (InputError, ConvergenceError) as error:
            obstacle = f"With {_listed(more)} classes the game could not be solved: {error}"
            break
        uncounted += _uncounted(finer_game)
        change, last_work = _change(posed, found, finer), work.spent + uncounted - before
        if change.size <= tolerance:
            within = f"no share or outcome changes by more than the tolerance of {tolerance:g}"
            return _noted(found, posed, f"With {_listed(more)}, {within}.")
        game, found, fewer = finer_game, finer, {name: counts[name] for name in free}
    if change is None:
        fewer = {name: math.floor(counts[name] / _GROWTH) or 1 for name in free}
        change = _change(posed, solve(with_class_counts(game, fewer), None), found)
    left = f"From {_listed(fewer)} classes to these, {change.figure} changed by {change.size:.2g}"
    if change.size <= LOOSEST_TOLERANCE and fewer.items() - counts.items():
        remedy = f"Trust no finer digit. To use more, set `classes` under [types.{free[0]}]."
        return _noted(found, posed, f"{left} of its scale. {remedy}")
    candidate = replace(_noted(found, posed, f"{left} of its scale."), converged=False)
    raise ConvergenceError(
        f"{posed.name} was solved with {_listed(counts)} classes of types, but they are too few. "
        f"{left} of its scale. {obstacle} Smooth any jump in the type, or accept this by writing "
        f"classes = {counts[free[0]]} under [types.{free[0]}].",
        candidate=candidate,
    )


def _opening(game: Game, solve: Solve) -> Equilibrium:
    """A game that proves hard is first solved with hardly any classes, which is far cheaper."""
    counts, model = class_counts(game), model_of(game)
    # One class would see a graphon's kernel only on its diagonal.
    few = {name: min(n, 3 if OWN in functions_called(game) else 1) for name, n in counts.items()}
    heeds_a_guess = not (game.is_endless or game.is_steady or game.events or game.regulator)
    if few == counts or game.hidden or not (heeds_a_guess and model.decisions):
        return solve(game, None)
    with suppress(CapError), capped(_EASY * len(model.space)):
        return solve(game, None)
    guess = None
    with suppress(InputError, ConvergenceError):
        rough = with_class_counts(game, few)
        guess = _carried_over(solve(rough, None).policy, rough, game)
    return solve(game, guess)


def _uncounted(game: Game) -> float:
    """The search for a steady state uses no mesh, so its work is priced by the game's size."""
    return _STEADY * len(model_of(game).space) ** 2 * game.is_steady


def _listed(counts: Mapping[str, int]) -> str:
    return " × ".join(map(str, counts.values()))


def _decisions(game: Game) -> tuple[str, ...]:
    return tuple(decision.name for decision in model_of(game).decisions)


def _noted(found: Equilibrium, posed: Game, checked: str) -> Equilibrium:
    counts = class_counts(found.game)
    focal = " and ".join(
        f"{name} = {classes.values[classes.middle]:.6g} ({labels[classes.middle]})"
        for name, (labels, classes) in type_classes(found.game).items()
        if labels[classes.middle] in model_of(found.game).space.cells[model_of(found.game).focal]
    )
    note = f"{_NOTE}{_listed(counts)} classes stand in for {' and '.join(counts)}. {checked}"
    note += f" The focal agent has the mean type, {focal}." if focal else ""
    notes = (*(old for old in found.notes if not old.startswith(_NOTE)), note)
    original = found.original_game if found.game is posed else posed
    return replace(found, notes=notes, original_game=original)


def _change(posed: Game, coarse: Equilibrium, fine: Equilibrium) -> _Change:
    """The largest among the health states' shares, the payoffs and the game's own outcomes."""
    model = model_of(fine.game)
    scales = dict.fromkeys(("value", "welfare"), largest_stake(model, full(fine).values))
    for name, measure in model.measures.items():
        span = measure.until if measure.statistic == "integral" else 1.0
        scales[name] = max(span, abs(fine.outcomes[name]))
        if measure.statistic.startswith("arg"):  # the time of a flat peak is ill defined
            scales[name] = measure.until / LOOSEST_TOLERANCE
    changes = []
    for name, scale in scales.items():
        before, after = coarse.outcomes[name], fine.outcomes[name]
        size = 0.0 if np.isnan(before) and np.isnan(after) else abs(after - before) / scale
        changes.append(_Change(float(np.nan_to_num(size, nan=1.0)), name))
    if coarse.shares.index.equals(fine.shares.index):  # which an infinite horizon need not give
        old, new = (
            display.by_health(model_of(one.game), one.shares.to_numpy()) for one in (coarse, fine)
        )
        sizes = np.abs(new - old).max(axis=0) / np.maximum(new.max(axis=0), 1)
        changes += map(_Change, sizes.tolist(), display.health_labels(model))
    return max(changes)


def _carried_over(policy: Policy, coarse: Game, fine: Game) -> Policy | None:
    """A guess in which each new class does what lies between its two old neighbours' choices."""
    if policy.reads_beliefs or policy.names != _decisions(coarse) or coarse.is_endless:
        return None
    columns = {name: policy.points[..., at] for at, name in enumerate(policy.names)}
    for name, (labels, classes) in type_classes(fine).items():
        old_labels, old = type_classes(coarse)[name]
        weights = [np.interp(classes.values, old.values, unit) for unit in np.eye(len(old_labels))]
        label = re.compile(rf"(?<=\.)({'|'.join(old_labels)})\b")
        blended: dict[str, Floats] = {}
        for decision, points in columns.items():
            if not (found := label.search(decision)):  # as that of the newcomers
                blended[decision] = points
                continue
            for new, weight in zip(labels, weights[old_labels.index(found[1])], strict=True):
                if weight:
                    key = label.sub(new, decision)
                    blended[key] = blended.get(key, 0.0) + weight * points
        columns = blended
    names = _decisions(fine)
    return (
        Policy(names, policy.times, np.stack([columns[n] for n in names], axis=-1))
        if names
        else None
    )


def _counts_named(game: Game, given: object) -> dict[str, int]:
    """For each free type whose classes a policy names, how many there are."""
    names: Iterable[object] = getattr(given, "names", ())
    if isinstance(given, str | os.PathLike):
        names = read_table(given).names
    elif isinstance(given, Mapping | pd.DataFrame):
        names = given.keys()
    counts, text = {}, " ".join(map(str, names))
    for name, one in game.types.items():
        numbers = set(map(int, re.findall(rf"\b{label_stem(game, name)}(\d{{1,3}})\b", text)))
        if one.classes is None and numbers:
            if len(numbers) < max(numbers):
                raise InputError(
                    f"The policy names only some classes of {name}, and which types they are "
                    f"depends on their number. Fix it, with `classes` under [types.{name}]."
                )
            counts[name] = max(numbers)
    return counts
