"""Turn a policy from elsewhere (a CSV file, a table or a function of time) into a `Policy`."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import cohorts_of
from meanfield.beliefs.policy import PolicyOnBeliefs
from meanfield.dynamics.flow import (
    BASE_CELLS,
    base_edges,
    bounds_on,
    mesh_of,
    myopic_reply,
    policy_of,
)
from meanfield.dynamics.policy import Policy, refined, samples_of
from meanfield.errors import InputError, quoted, unknown
from meanfield.files.tables import read_table
from meanfield.game.model import Model
from meanfield.game.syntax import normalise
from meanfield.numerics.mesh import MOST_NUMBERS, Mesh, parts_needed

PolicyLike: TypeAlias = (
    Policy | str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any] | Callable[..., Any]
)

MOST_ROWS = 100_000
_SEEING = re.compile(r"\w+(_[^\W\d_]+\d+){2}")  # a state with counts of neighbours, as S_S5_I1
_LONG = 1_000  # rows
_SLACK = 1e-6  # rounding that is forgiven, as a share of the horizon or of a control's size
_TIME_NAMES = ("time", "t", "times", "day", "days")


def as_policy(
    model: Model, given: PolicyLike, hold: bool = False
) -> tuple[Policy, tuple[str, ...]]:
    """The policy for every decision of the game, and notes on what was assumed."""
    if isinstance(given, str | os.PathLike):
        return _from_file(model, given, hold)
    if isinstance(given, pd.DataFrame):
        return _from_frame(model, given, hold)
    if hold:
        raise InputError("Only a table's rows can be held. Leave out hold=True (--hold).")
    if isinstance(given, PolicyOnBeliefs):
        return _on_beliefs(model, given), ()
    if isinstance(given, Policy):
        return _completed(model, given)
    if isinstance(given, Mapping):
        return _from_function(model, lambda t: {k: _at(v, t) for k, v in given.items()})
    if callable(given):
        return _from_function(model, given)
    raise InputError(
        f"Expected a policy, not {quoted(given)}. Pass equilibrium.policy, the path of a CSV file, "
        "a DataFrame, a function of time, or a dict of numbers or functions by decision."
    )


def _on_beliefs(model: Model, policy: PolicyOnBeliefs) -> Policy:
    alike = {cohort.decisions: cohort.states for cohort in cohorts_of(model)}
    states = {d: order for decisions, order in alike.items() for d in decisions}
    names, decisions = model.space.names, enumerate(model.decisions)
    wanted = [
        (one.name, tuple(names[s] for s in states.get(d, one.states))) for d, one in decisions
    ]
    given = list(zip(policy.names, policy.states, strict=True))
    if given != wanted or policy.times[-1] != model.horizon or not alike:
        raise InputError(
            "A policy that reads beliefs fits only a game with the same decisions, hidden states "
            "and horizon. Make the game with equilibrium.game.with_parameters(...)."
        )
    return policy


def _at(entry: Any, time: float) -> Any:
    return entry(time) if callable(entry) else entry


def _decisions_named(model: Model, name: str) -> list[int] | None:
    """The decisions meant by "c[S.optimiser]", "c[S, R]", "c_S" or "c". None for other names."""
    name = _respelt(model, normalise(name))
    for control in sorted(model.game.controls, key=len, reverse=True):
        match = re.fullmatch(rf"{re.escape(control)}(?:\s*[\[(](.*)[\])]|_(.+))?", name)
        if not match:
            continue
        selection = (match[1] or match[2] or "").replace("|", ",")
        if model.classes and selection not in model.space.members and _SEEING.fullmatch(selection):
            raise InputError(
                f"{name!r} goes by an agent's neighbours. Play it with --graph static --sees "
                'neighbours, or on meanfield.on_network(game, sees="neighbours").'
            )
        states = model.space.select(selection) if selection else range(len(model.space))
        entries = (model.controls.get((control, state)) for state in states)
        meant = sorted({entry for entry in entries if isinstance(entry, int)})
        if not selection and len(meant) > 1:
            raise InputError(
                f"{name!r} is chosen in several states. Say in which, as in "
                f"{model.decisions[meant[0]].name!r}."
            )
        return meant
    if "[" in name:
        raise unknown("decision", name, [decision.name for decision in model.decisions])
    return None


def _respelt(model: Model, name: str) -> str:
    """Turn "C[s]" into "c[S]", where the game has just one name with those letters."""

    def respell(text: str, names: Iterable[str]) -> str:
        def known(word: re.Match[str]) -> str:
            alike = [one for one in names if one.casefold() == word[0].casefold()]
            return alike[0] if len(alike) == 1 else word[0]

        return re.sub(r"\w+", known, text)

    control, bracket, states = name.partition("[")
    if not bracket:
        return name
    return f"{respell(control, model.game.controls)}[{respell(states, model.space.members)}"


def _columns_used(model: Model, names: Iterable[str]) -> tuple[list[int], list[str]]:
    """The positions of the names that are decisions, and the names that are not."""
    meant = [(name, _decisions_named(model, name)) for name in names]
    used = [position for position, (_, decisions) in enumerate(meant) if decisions]
    if model.decisions and not used:
        wanted = ", ".join(decision.name for decision in model.decisions[:6])
        raise InputError(f"No column is named after a decision. Use names such as {wanted}.")
    return used, [name for name, decisions in meant if decisions is None and name]


def _time_column(names: Iterable[str]) -> int | None:
    words = [re.split(r"[ (\[_]", name.strip().lower())[0] for name in names]
    return next((words.index(name) for name in _TIME_NAMES if name in words), None)


def _from_file(
    model: Model, path: str | os.PathLike[str], hold: bool
) -> tuple[Policy, tuple[str, ...]]:
    table = read_table(path)
    header = table.header or ()
    if (time := _time_column(header)) is None:
        example = ",".join(["time", *(decision.name for decision in model.decisions[:2])])
        raise InputError(f"{path}: No column is called 'time'. Start with a row such as {example}")
    try:
        _check_length(len(table.rows))
        used, ignored = _columns_used(model, [n if i != time else "" for i, n in enumerate(header)])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    numbers = table.numbers([time, *used])
    try:
        return _from_rows(model, [header[i] for i in used], numbers, ignored, hold)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_frame(model: Model, frame: pd.DataFrame, hold: bool) -> tuple[Policy, tuple[str, ...]]:
    _check_length(len(frame))
    names = [str(name) for name in frame.columns]
    time = _time_column(names)
    used, ignored = _columns_used(model, [n if i != time else "" for i, n in enumerate(names)])
    try:
        times = (frame.index if time is None else frame.iloc[:, time]).to_numpy(dtype=float)
        numbers = np.column_stack([times, frame.iloc[:, used].to_numpy(dtype=float)])
    except (TypeError, ValueError):
        raise InputError("The times and the controls of a policy must be numbers.") from None
    return _from_rows(model, [names[i] for i in used], numbers, ignored, hold)


def _check_length(rows: int) -> None:
    if not 0 < rows <= MOST_ROWS:
        raise InputError(f"A policy may have 1 to {MOST_ROWS:,} rows, and this has {rows:,}.")


def _from_rows(
    model: Model, names: list[str], numbers: Floats, ignored: list[str], hold: bool
) -> tuple[Policy, tuple[str, ...]]:
    """Straight lines between the rows, or steps. A time that is given twice is a jump."""
    steps = np.diff(numbers[:, 0])
    for row in np.flatnonzero(~(steps >= 0))[:1]:
        raise InputError(
            f"The time {numbers[row + 1, 0]:g} comes after {numbers[row, 0]:g}. Sort the rows."
        )
    for row in np.flatnonzero((steps[1:] == 0) & (steps[:-1] == 0))[:1]:
        raise InputError(
            f"The time {numbers[row, 0]:g} has more than two rows. Give each decision a column "
            "and each time a row, or two rows where the policy jumps."
        )
    notes = []
    first, last = numbers[[0, -1], 0]
    if hold and last < (1 - _SLACK) * model.horizon:
        numbers = np.vstack([numbers, [model.horizon, *numbers[-1, 1:]]])
        if model.horizon - last > (1 + _SLACK) * steps.max(initial=0.0):
            notes.append(f"The policy's last row, at t = {last:g}, was held until the horizon.")
    to_hold = ", hold each row until the next with hold=True (--hold)"
    _check_span(model, first, numbers[-1, 0], to_hold * bool(first <= _SLACK * model.horizon))
    lasting = np.diff(numbers[:, 0]) > 0
    before, after = numbers[:-1][lasting], numbers[1:][lasting]
    times = np.append(before[:, 0], after[-1, 0])
    after = before if hold else after
    points = np.stack([before, (before + after) / 2, after], axis=1)[..., 1:]
    policy, assumed = _completed(model, _shortened(model, Policy(tuple(names), times, points)))
    unused = f"These columns are not controls, and were not used: {', '.join(ignored[:12])}."
    return policy, (*assumed, *notes, *[unused] * bool(ignored))


def _shortened(model: Model, policy: Policy) -> Policy:
    """A long policy without the rows at which nothing changes, if the game has room for it."""
    if len(policy.points) > _LONG:
        flat = (policy.points == policy.points[:, :1]).all(axis=(1, 2))
        repeats = flat[1:] & flat[:-1] & (policy.points[1:, 0] == policy.points[:-1, 0]).all(axis=1)
        kept = np.append(True, ~repeats)
        policy = Policy(policy.names, policy.times[np.append(kept, True)], policy.points[kept])
    # A mesh has three samples in each cell, and every cell is halved to check the accuracy.
    if len(policy.points) > (most := MOST_NUMBERS // (6 * model.layout.size) - 2 * BASE_CELLS):
        raise InputError(
            f"In a game of {len(model.space)} states a policy may change in {most:,} rows, and "
            f"this changes in {len(policy.points):,}. Keep fewer rows."
        )
    return policy


def _from_function(model: Model, function: Callable[..., Any]) -> tuple[Policy, tuple[str, ...]]:
    """Sample the function more closely wherever a parabola does not follow it."""
    first = function(0.0)
    names = [*first.keys()] if hasattr(first, "keys") else [d.name for d in model.decisions]

    def sampled(time: float) -> Floats:
        found = function(time)
        try:
            numbers = [found[name] for name in names] if hasattr(found, "keys") else found
            return np.array(numbers, dtype=float).reshape(len(names))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"At t = {time:.6g} the policy is {quoted(found)}. It must be a number for each of "
                f"{', '.join(map(str, names[:6]))}: a dict by name, or a list in that order."
            ) from None

    known: dict[float, Floats] = {}
    mesh = Mesh(model.layout, base_edges(model))
    while True:
        halved = mesh.split(2, first_kept=model.layout.size)
        times = halved.rows[..., model.layout.time]
        known |= {t: sampled(t) for t in times.ravel().tolist() if t not in known}
        samples = np.array([[known[t] for t in cell] for cell in times.tolist()])
        left, right = samples[::2], samples[1::2]
        ripple = left[:, 0] - 4 * left[:, 1] + 3 * (left[:, 2] + right[:, 0]) - 4 * right[:, 1]
        size = np.maximum(np.abs(samples).max(axis=(0, 1)), 1e-300)
        with np.errstate(invalid="ignore"):
            misfit = np.nan_to_num(np.abs(ripple + right[:, 2]) / size).max(axis=1, initial=0.0)
        parts = parts_needed(mesh, misfit * mesh.widths / (1e-9 * model.horizon), 2)
        if parts.max() == 1:
            break
        if parts.sum() > MOST_ROWS // 2:
            raise InputError("This function changes too often to be followed. Is it random?")
        mesh = mesh.split(parts, first_kept=model.layout.size)
    points = samples.copy()
    with np.errstate(invalid="ignore"):
        points[:, 1] += samples[:, 1] - (samples[:, 0] + samples[:, 2]) / 2
    # Beside a jump a parabola overshoots, perhaps past a bound that the function respects.
    flat = samples.reshape(3 * len(samples), len(names))
    points = np.clip(points, np.fmin.reduce(flat), np.fmax.reduce(flat))
    return _completed(model, Policy(tuple(map(str, names)), halved.edges, points))


def _check_span(model: Model, first: float, last: float, remedy: str = "") -> None:
    if not (first <= _SLACK * model.horizon and last >= (1 - _SLACK) * model.horizon):
        raise InputError(
            f"The policy runs from t = {first:g} to {last:g}, and the game from 0 to "
            f"{model.horizon:g}. Extend the policy{remedy}, or change the parameter 'horizon'."
        )


def _completed(model: Model, policy: Policy) -> tuple[Policy, tuple[str, ...]]:
    """`policy` over the game's horizon and within its bounds, with myopic choices for the rest."""
    _check_span(model, policy.times[0], policy.times[-1])
    names = tuple(decision.name for decision in model.decisions)
    notes = []
    if policy.names != names or (policy.times[0], policy.times[-1]) != (0, model.horizon):
        columns = _columns_by_decision(model, policy)
        rest = myopic_reply(model)
        inner = policy.times[np.abs(policy.times / model.horizon - 0.5) < 0.5 - 1e-12]
        rest = refined(rest, np.concatenate([[0.0], inner, [model.horizon]]))
        given = refined(policy, rest.times)
        cells = np.searchsorted(given.times, (rest.times[:-1] + rest.times[1:]) / 2) - 1
        points = rest.points.copy()
        points[..., list(columns)] = given.points[cells][..., list(columns.values())]
        policy = Policy(names, rest.times, points)
        if missing := [name for number, name in enumerate(names) if number not in columns]:
            listed = ", ".join(missing[:6]) + (", …" if len(missing) > 6 else "")
            notes.append(f"The policy does not give {listed}, so the myopic choice was used.")
    return _within_bounds(model, policy), tuple(notes)


def _columns_by_decision(model: Model, policy: Policy) -> dict[int, int]:
    columns: dict[int, int] = {}
    for column, name in enumerate(policy.names):
        decisions = _decisions_named(model, name)
        if not decisions:
            raise unknown("decision", name, [decision.name for decision in model.decisions])
        for decision in decisions:
            earlier = policy.points[..., columns.setdefault(decision, column)]
            if not np.array_equal(earlier, policy.points[..., column], equal_nan=True):
                raise InputError(
                    f"{policy.names[columns[decision]]!r} and {name!r} give different values for "
                    f"{model.decisions[decision].name}. Remove one."
                )
    return columns


def _within_bounds(model: Model, policy: Policy) -> Policy:
    mesh = mesh_of(model, policy, base_edges(model))
    samples, (low, high) = samples_of(refined(policy, mesh.edges)), bounds_on(model, mesh)
    excess = np.abs(samples - mesh.crowd) / np.maximum(np.maximum(-low, high), 1e-300)
    # Straight lines between rows cut the corners of a bound that moves with time.
    slack = np.where(np.ptp(low, axis=(0, 1)) + np.ptp(high, axis=(0, 1)) > 0, 1e-3, _SLACK)
    for cell, sample, decision in np.argwhere(~(excess <= slack))[:1]:
        at = (cell, sample, decision)
        raise InputError(
            f"{policy.names[decision]} is {samples[at]:.8g} at t = {mesh.times[cell, sample]:.6g}. "
            f"It must be between {low[at]:g} and {high[at]:g}."
        )
    return policy if excess.max(initial=0.0) < 1e-12 else policy_of(model, mesh, mesh.crowd)
