"""The result of solving a game, or of scoring a policy in it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from meanfield.certificate.gains import Gains
from meanfield.dynamics.outcomes import missing_notes
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError, quoted
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.results import display
from meanfield.results.by_type import draw_by_type, policy_by_type, rank_among_classes
from meanfield.results.recording import mesh_through, moves_between, tables_at
from meanfield.results.shown import FullTables, shown_tables
from meanfield.results.stake import stake_of
from meanfield.results.tabulation import tabulated_policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES_NAMED = 12
_DASHES = ("-", "--", ":", "-.")


class Outcomes(Mapping[str, float]):
    """Numbers by name. Unlike a dict it is read-only, and unlike a mapping proxy it pickles."""

    def __init__(self, numbers: Mapping[str, float]) -> None:
        self._numbers = dict(numbers)

    def __getitem__(self, name: str) -> float:
        return self._numbers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return repr(self._numbers)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Equilibrium:
    """A policy, the epidemic that it leads to, and how far it is from a Nash equilibrium.

    Attributes
    ----------
    concept
        "nash", "internalised", "optimum", "myopic" or "regulated"; "given" for a scored policy.
    shares, values
        By time and state: the share of the population, and what an agent there can expect.
        In a state with stages, that is the value on entering it. A stock has no value.
    controls
        By time: every control in every state, whether chosen or set by a rule. Where one switches
        back and forth between two times, this is its mean around each.
    outcomes
        The game's own, with `value` (the focal agent's) and `welfare` (the population's mean).
        One that does not exist, such as the time of a threshold that is never passed, is NaN.
    exploitability
        The most that a lone agent gains by a best response, over the states occupied at t = 0
        and the newcomers.
    gains
        That gain from each starting state, occupied or not, and the mean of the `newcomers`.
    largest_gain, largest_gain_state, largest_gain_time
        The largest such gain at any time and in any state that an agent can be in by then, as
        seen at that time, and where it is. It shows a mistake that is late or rare. States that
        look alike are named together, and their gain is the mean over the beliefs held in them.
        A gain of 0 has no state or time, and a result that was saved without it has NaN.
    residual
        The largest distance between the policy and the choice that the concept prescribes in
        reply to it, as a share of the control's range. After the interior-point method it is the
        payoff that this distance costs, as a share of the size of the payoffs.
    iterations
        How many times the solver integrated the equations forward and back.
    converged
        True of every solution, since the solver raises rather than return anything else.
    tolerance, start_given
        What the solver was asked for, and whether it set out from a start of the user's. With the
        game and the concept they say how to find this solution again.
    notes
        What a reader of these numbers should know.
    regulation
        Under "regulated", the parameters that the regulator sets, by time. A time that is given
        twice is a jump. In `game` they have become formulas of `t`.
    original_game
        The game as it was posed, if `game` differs from it: by a finite horizon in place of an
        infinite one, by the shares of its steady state, by the regulator's choice, or by the plans
        of a mixed equilibrium.
    """

    game: Game
    concept: str
    policy: Policy
    shares: pd.DataFrame
    values: pd.DataFrame
    controls: pd.DataFrame
    outcomes: Mapping[str, float]
    exploitability: float
    gains: pd.Series
    residual: float
    iterations: int
    converged: bool = True
    tolerance: float | None = None
    start_given: bool = False
    notes: tuple[str, ...] = ()
    regulation: pd.DataFrame | None = None
    original_game: Game | None = None
    largest_gain: float = math.nan
    largest_gain_state: str | None = None
    largest_gain_time: float = math.nan
    _full: Mapping[str, Any] | None = None  # by the model's states, where others are shown

    def __post_init__(self) -> None:
        object.__setattr__(self, "outcomes", Outcomes(self.outcomes))
        # Here, since the solvers go on to replace the notes and the outcomes that they are given.
        notes = dict.fromkeys((*self.notes, *missing_notes(self.game, self.outcomes)))
        object.__setattr__(self, "notes", tuple(notes))
        model = model_of(self.game)
        if model.shown.differ and tuple(self.shares.columns) == model.space.names:
            tables = FullTables(self.shares, self.values, self.controls, self.gains)
            object.__setattr__(self, "_full", tables._asdict())
            for name, table in shown_tables(model, tables)._asdict().items():
                object.__setattr__(self, name, table)

    @cached_property
    def stake(self) -> float:
        """What is at stake for the focal agent: a positive scale by which to judge a gain.

        It is how much less the agent earns than the best state that it can reach pays, with each
        lump reward counted by its size. In a game of costs with a state that is free of them it
        is |value|. Unlike the value, it stays the same if every state is paid a constant more.
        If the game names no focal state, this is for the commonest start that can lead to a choice.
        """
        endless = self.original_game is not None and model_of(self.original_game).is_endless
        times, values = self.values.index.to_numpy(), full(self).values.to_numpy()
        return stake_of(model_of(self.game), self.policy, times, values, endless=endless)

    def to_frame(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """A row for each time and state: its share, its value and a column for each control.

        The equations are integrated anew through `times`. By default they are those of `shares`.
        Where the stages of a state play differently, its control is that on entering it.
        """
        model, shares, values, controls = (
            model_of(self.game),
            self.shares,
            self.values,
            self.controls,
        )
        if times is not None:
            shares, values, controls = tables_at(model, *mesh_through(model, self.policy, times))
            tables = FullTables(shares, values, controls, full(self).gains)
            shares, values, controls, _ = shown_tables(model, tables)
        names = model.shown.names
        columns = {
            "time": np.repeat(shares.index.to_numpy(), len(names)),
            "state": np.tile(names, len(shares)),
            "share": shares.to_numpy().ravel(),
            "value": values.to_numpy().ravel(),
        }
        for control in self.game.controls:
            wholes = (f"{control}[{name}]" for name in names)
            firsts = (f"{control}[{model.space.names[state]}]" for state in model.shown.firsts)
            pairs = zip(wholes, firsts, strict=True)
            played = controls.reindex(columns=[a if a in controls else b for a, b in pairs])
            column = f"control {control}" if control in columns else control
            columns[column] = played.to_numpy(dtype=float).ravel()
        return pd.DataFrame(columns)

    def moves(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """The `share`, per head, that makes each `move` in each interval from `start` to `end`."""
        model, times = model_of(self.game), self.shares.index if times is None else times
        return moves_between(model, *mesh_through(model, self.policy, times))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of each health state over time."""
        ax, model = display.axes(ax), model_of(self.game)
        shares = display.by_health(model, self.shares.to_numpy())
        for path, (label, colour) in zip(
            shares.T, display.health_colours(model).items(), strict=True
        ):
            ax.plot(self.shares.index, path, color=colour, label=label)
        return self._labelled(ax, display.share_label(model))

    def plot_policy(self, ax: Axes | None = None) -> Axes:
        """Draw each decision over time, and each rule whose control changes.

        A control that is much smaller than another is magnified, and its label says by how much.
        Where a decision switches too fast to draw, the line is its mean and a band is its range.
        """
        ax, model = display.axes(ax), model_of(self.game)
        colours, drawn = display.health_colours(model), dict[str, int]()
        factors, times = self._magnifications(), self.controls.index.to_numpy()
        decided, banded = tabulated_policy(self.policy, times), False
        for (control, state), entry in model.controls.items():
            name = f"{control}[{model.space.names[state]}]"
            path = full(self).controls[name]
            if isinstance(entry, int):
                if state != model.decisions[entry].states[0]:
                    continue
                name = model.decisions[entry].name
            elif not model.inhabited[state] or np.ptp(path) <= 1e-9 * np.abs(path).max():
                continue
            if (factor := factors.get(control, 1)) > 1:
                path, name = path * factor, f"{name} × {factor:g}"
            health = model.space.labels[state][0]
            colours.setdefault(health, display.GREY)  # that of the newcomers
            if isinstance(entry, int) and (fast := decided.averaged[:, entry]).any():
                path = path.mask(fast, factor * decided.levels[:, entry])  # in older results too
                low, high = (factor * end[:, entry] for end in (decided.low, decided.high))
                ax.fill_between(times, low, high, fast, color=colours[health], alpha=0.15, lw=0)
                banded = True
            rank, last = rank_among_classes(model, state) or (0, 0)
            if last > 3:  # too many to name, so higher degrees and types are darker
                label, alpha = name if rank in (0, last) else None, 1 - 0.8 * (1 - rank / last)
                ax.plot(path.index, path, label=label, color=colours[health], alpha=alpha, lw=1)
                continue
            drawn[health] = drawn.get(health, -1) + 1
            dashes = _DASHES[drawn[health] % len(_DASHES)]
            ax.plot(path.index, path, dashes, color=colours[health], label=name)
        if banded:
            ax.fill_between([], [], color="black", alpha=0.15, lw=0, label="fast switching")
        return self._labelled(ax, ", ".join(self.game.controls) or "control")

    def plot_types(self, ax: Axes | None = None, *, name: str | None = None) -> Axes:
        """Draw each decision against the first type, or that of this `name`, at a few times."""
        table = policy_by_type(model_of(self.game), full(self).controls, name)
        draw_by_type(table, ax := display.axes(ax))
        self._labelled(ax, ", ".join(self.game.controls) or "control")
        ax.set_xlabel(name or next(iter(self.game.types)))
        return ax

    def plot_regulation(self, ax: Axes | None = None) -> Axes:
        """Draw each parameter that the regulator sets, over time."""
        if self.regulation is None:
            raise InputError('No regulator chose anything here. Use solve(game, "regulated").')
        ax = display.axes(ax)
        for (name, path), colour in zip(self.regulation.items(), cycle(display.PALETTE)):
            ax.plot(path.index, path, color=colour, label=name)
        return self._labelled(ax, ", ".join(self.regulation))

    def _magnifications(self) -> dict[str, float]:
        sizes = self.controls.abs().max().groupby(lambda name: name.partition("[")[0]).max()
        return dict(10 ** np.floor(np.log10((sizes.max() / sizes[sizes > 0]).astype(float))))

    def _labelled(self, ax: Axes, quantity: str) -> Axes:
        ax.set(xlabel="time", ylabel=quantity, title=display.literal(self._title()))
        if 0 < len(ax.get_legend_handles_labels()[0]) <= _MOST_LINES_NAMED:
            ax.legend(frameon=False)
        return ax

    def _title(self) -> str:
        return f"{self.game.name}, {self.concept} policy"

    def _figures(self) -> dict[str, Any]:
        return {**self.outcomes, "exploitability": self.exploitability, "residual": self.residual}

    def __repr__(self) -> str:
        return display.summary_text(self._title(), self._figures(), self.notes)

    def _repr_html_(self) -> str:
        return display.summary_html(self._title(), self._figures(), self.notes)


def full(equilibrium: Equilibrium) -> FullTables:
    """The tables by the model's own states, which solvers and engines work in."""
    if equilibrium._full is not None:
        return FullTables(**equilibrium._full)
    return FullTables(*(getattr(equilibrium, name) for name in FullTables._fields))


def certified(model: Model, gains: Gains) -> dict[str, Any]:
    """The fields of an `Equilibrium` that come from its certificate."""
    return {
        "exploitability": float(gains.at_start[model.initial > 0].max()),
        "gains": pd.Series(gains.at_start, pd.Index(model.space.names, name="state"), name="gain"),
        "largest_gain": gains.largest,
        "largest_gain_state": gains.state,
        "largest_gain_time": gains.time,
    }


def solved_game(equilibrium: Equilibrium) -> Game:
    """The game of an argument that has to be an `Equilibrium`."""
    if not isinstance(equilibrium, Equilibrium):
        raise InputError(
            f"Expected an Equilibrium, not {quoted(equilibrium)}. Get one from "
            "meanfield.solve(game) or meanfield.score(game, policy)."
        )
    return equilibrium.game
