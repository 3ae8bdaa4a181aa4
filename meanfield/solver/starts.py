"""Solve a game from several starts, and tell the solutions apart."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanfield.dynamics.flow import (
    base_edges,
    bounds_on,
    mesh_of,
    myopic_reply,
    policy_of,
)
from meanfield.dynamics.policy import Policy
from meanfield.errors import ConvergenceError, InputError, quoted, whole_number
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, model_of
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.game.type_classes import class_counts, with_class_counts
from meanfield.networks.static.result import mean_policy, path_of
from meanfield.results import display
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.results.tabulation import tabulated_policy
from meanfield.solver.choice import variations
from meanfield.solver.concepts import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_STARTS = 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibria:
    """The distinct solutions that were reached from several starts. There may be others.

    Attributes
    ----------
    found
        The solutions, from the highest welfare to the lowest.
    starts
        A row for each start: the position in `found` of the `solution` that it led to, or the
        `reason` why it led to none.
    """

    found: tuple[Equilibrium, ...]
    starts: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each solution: its outcomes, and how many starts led to it."""
        counts = self.starts["solution"].value_counts()
        return pd.DataFrame(
            {"solution": number, **one.outcomes, "exploitability": one.exploitability}
            | {"starts": int(counts[number])}
            for number, one in enumerate(self.found)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the decision in which the solutions differ most."""
        ax, first = display.axes(ax), self.found[0]
        if not first.policy.names:
            return first.plot(ax)
        times = first.shares.index.to_numpy()
        controls = np.array(
            [tabulated_policy(mean_policy(one), times).levels for one in self.found]
        )
        decision = int(np.ptp(controls, axis=0).sum(axis=0).argmax())
        for number, one in enumerate(self.found):
            colour = display.PALETTE[number % len(display.PALETTE)]
            label = f"solution {number}: welfare {one.outcomes['welfare']:.6g}"
            ax.plot(times, controls[number, :, decision], color=colour, label=label)
        title = display.literal(self._title())
        ax.set(xlabel="time", ylabel=mean_policy(first).names[decision], title=title)
        ax.legend(frameon=False)
        return ax

    def _title(self) -> str:
        first, count = self.found[0], len(self.found)
        return (
            f"{first.game.name} under {first.concept}: {count} distinct "
            f"solution{'s' * (count > 1)} from {len(self.starts)} starts"
        )

    def _notes(self) -> list[str]:
        failed = int(self.starts["solution"].isna().sum())
        return [f"{failed} of the starts led to no solution."] if failed else []

    def __repr__(self) -> str:
        rows = self.to_frame().map(display.shown).to_string(index=False)
        return "\n".join([self._title(), rows, *self._notes()])

    def _repr_html_(self) -> str:
        table = self.to_frame().set_index("solution")
        return display.summary_html(self._title(), table, self._notes())


def equilibria(
    game: Game,
    concept: str = "nash",
    *,
    starts: int | Iterable[PolicyLike] = 8,
    tolerance: float = 1e-6,
) -> Equilibria:
    """Solve `game` from several starts, and keep the solutions that differ.

    Parameters
    ----------
    concept, tolerance
        As for `solve`.
    starts
        Policies in any form that `score` takes, or how many to make up. The first is then the
        usual start, the next put controls at their bounds, and the rest are random but the same
        in every run.

    Raises
    ------
    ConvergenceError
        If no start led to a solution.
    """
    found: list[Equilibrium] = []
    reached: list[Equilibrium | ConvergenceError] = []
    check_combines(model_of(game).authored, "start")
    if game.types:  # solutions can be compared only among the same classes
        game = with_class_counts(game, class_counts(solve(game, tolerance=tolerance).game))
    # Starts are made up for a finite horizon and given shares, which the first solution shows.
    is_timed = not (model_of(game).is_endless or game.is_steady)
    timed = game if is_timed else solve(game, tolerance=tolerance).game
    for start in _starts(model_of(timed), starts):
        try:
            new = solve(game, concept, start=start, tolerance=tolerance)
        except ConvergenceError as error:
            reached.append(error)
            continue
        reached.append(next((old for old in found if _same(old, new, tolerance)), new))
        if reached[-1] is new:
            found.append(new)
    if not found:
        errors = [end for end in reached if isinstance(end, ConvergenceError)]
        best = min(
            errors, key=lambda end: end.candidate.exploitability if end.candidate else np.inf
        )
        message = f"None of {len(reached)} starts led to a solution. {best}"
        raise ConvergenceError(message, candidate=best.candidate)
    found.sort(key=lambda one: -one.outcomes["welfare"])
    numbers = [found.index(end) if isinstance(end, Equilibrium) else None for end in reached]
    reasons = ["" if isinstance(end, Equilibrium) else str(end) for end in reached]
    table = pd.DataFrame({"solution": pd.array(numbers, dtype="Int64"), "reason": reasons})
    return Equilibria(found=tuple(found), starts=table.rename_axis("start"))


def _starts(model: Model, starts: int | Iterable[PolicyLike]) -> list[PolicyLike | None]:
    if not isinstance(starts, Iterable):
        count = whole_number("starts", starts, 1, MOST_STARTS)
        return [None, *(start for _, start in zip(range(count - 1), _made_up(model), strict=False))]
    if not isinstance(starts, list | tuple) or not starts:
        raise InputError(f"starts must be a number or a list of policies, not {quoted(starts)}.")
    return list(starts)


def _made_up(model: Model) -> Iterator[Policy]:
    mesh = mesh_of(model, myopic_reply(model), base_edges(model))
    low, high = bounds_on(model, mesh)
    corners = [low + share * (high - low) for share in (1e-3, 1 - 1e-3)]
    by_kind = variations(model, mesh.rows, mesh.crowd)
    for controls in corners + (by_kind if len(by_kind) > 2 else []):
        yield policy_of(model, mesh, controls)
    random = np.random.default_rng(0)
    while True:
        turns, phase = random.uniform(0, [[2], [1]], (2, len(model.decisions)))
        wave = np.cos(2 * np.pi * (turns * mesh.times[..., None] / model.horizon + phase))
        yield policy_of(model, mesh, low + (0.5 + 0.49 * wave) * (high - low))


def _same(one: Equilibrium, other: Equilibrium, tolerance: float) -> bool:
    """Whether the shares agree, and the controls too wherever anybody plays them."""
    # An infinite horizon may have been cut at two different times.
    one, other = sorted((one, other), key=lambda found: found.game.horizon)
    model, times = model_of(one.game), one.shares.index.to_numpy()
    shares, close = full(one).shares.to_numpy(), np.sqrt(tolerance)
    moved = np.abs(shares - path_of(other, times)).max()
    controls, others = mean_policy(one)(times), mean_policy(other)(times)
    size = np.maximum(np.abs([controls, others]).max(axis=(0, 1)), 1e-300)
    players = np.array([shares[:, list(d.states)].sum(axis=1) for d in model.decisions]).T
    apart = (players.reshape(controls.shape) * np.abs(controls - others) / size).mean(axis=0)
    return bool(apart.sum() < 10 * close and moved < close)
