"""Two ordinary games that stand for a game with an event. Both differ from it in payoffs alone.

Write U_s(τ) for the value of state s just after an event at τ, and V_s(t) for its value while the
event has yet to come.

*The game before the event* follows the path without it. Every payoff counts with the chance S(t)
that the path is still on, and an agent is paid U_s(τ) times the chance of each date. Its values are
S·V. The constant part of a hazard goes into the discount, where it costs no accuracy.

*The game with a date, at no advantage* tells an agent the date τ, and charges it the surprise

    M = D_s(τ) − ∫₀^τ λ(t) D_s(t) dt,    D = U − V,

in which s is its state at each time. One who does not know τ pays nothing on average, whatever it
does and whatever D is. So the best that can be done in this game bounds what can be done without
foresight, and with the right D knowing τ is worth nothing. This is the penalty of Brown, Smith and
Sun, "Information relaxations and duality in stochastic dynamic programs".

A sum that is paid by state on a fixed date is made of lump rewards: before that date, each move
earns the change in what the agent stands to be paid. The rest is a constant, which `ahead` gives.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Floats
from meanfield.game import Game, model_of
from meanfield.game.derived import derived
from meanfield.game.model import Model
from meanfield.numerics.piecewise import Piecewise, steps
from meanfield.solver.event.timing import Dates, game_given, phases_of
from meanfield.solver.pieces import piece_of
from meanfield.symbolic.graph import ONE, ZERO, Node, apply, variable


class Payments(NamedTuple):
    """`amounts` by date and state, which are paid on `dates` that lie in order before `end`."""

    dates: Floats
    amounts: Floats
    discount: float
    end: float

    def ahead(self, times: Floats) -> Floats:
        """By time and state, the worth of what is paid at that time or later."""
        waits = self.dates - times[..., None]
        return ((waits >= 0) * np.exp(-self.discount * waits.clip(0))) @ self.amounts

    def nodes(self, time: Node) -> list[Node]:
        dues = np.append(self.dates[self.dates > 0], self.end)
        table = steps(np.append(0.0, dues), np.column_stack([dues, self.ahead(dues)]))
        due, *amounts = table.nodes(time)
        fading = apply("exp", self.discount * (time - due))
        return [fading * amount for amount in amounts]


@dataclass(frozen=True, eq=False)
class _Payoffs:
    """The game's own are scaled. `hazard` × `worth` is paid until `until`, and scaled too."""

    payments: Payments
    hazard: Piecewise | None
    worth: Piecewise | None
    until: float
    log_scale: Piecewise | None = None
    more_discount: float = 0.0

    def __call__(self, model: Model) -> dict[str, Any]:
        time, own = variable(model.layout.time), model.formulas
        scale = ONE if self.log_scale is None else apply("exp", *self.log_scale.nodes(time))
        flows, due = [ZERO] * len(model.space), self.payments.nodes(time)
        if self.hazard is not None and self.worth is not None:
            rate = apply("select", apply("lt", time, self.until), *self.hazard.nodes(time), ZERO)
            flows = [rate * worth for worth in self.worth.nodes(time)]
        formulas = own._replace(
            lumps=[scale * g + m.change(due) for m, g in zip(model.moves, own.lumps, strict=True)],
            rewards=[scale * (r + flow) for r, flow in zip(own.rewards, flows, strict=True)],
            terminal=[scale * reward for reward in own.terminal],
        )
        return {"formulas": formulas, "discount": model.discount + self.more_discount}


class Before:
    """The game before the event, given what each state is `worth` just after each of the dates."""

    def __init__(self, game: Game, dates: Dates, worth: Floats) -> None:
        timing, single = dates.timing, dates.single(worth)
        piece = piece_of(phases_of(game)[0], timing.end, single[-1] if timing.is_sure else None)
        paid = slice(len(single) - timing.is_sure)
        amounts = (timing.chances[:, None] * single)[paid]
        self._timing, discount = timing, model_of(game).discount
        self._payments = Payments(timing.dates[paid], amounts, discount, timing.end)
        joined = None if timing.hazard is None else dates.through(worth)
        scaling = timing.log_scale(), timing.steady
        self.game = derived(
            piece, _Payoffs(self._payments, timing.hazard, joined, np.inf, *scaling)
        )

    def values(self, times: Floats, scaled: Floats) -> Floats:
        """V just before each of `times`, from the values of `self.game` by time and state."""
        scale = self._timing.survival(times) * np.exp(self._timing.steady * times)
        return (scaled + self._payments.ahead(times)) / scale[:, None]


def at_no_advantage(
    game: Game, dates: Dates, surprises: Floats, date: float
) -> tuple[Game, Floats]:
    """The game with the event at `date`, and what to add to its values at time 0.

    `surprises` is D by date and state, with the V of just before each date.
    """
    timing, single = dates.timing, dates.single(surprises)
    # On a single date, the surprise is U − V if the event comes, and what V becomes if it does not.
    # The two average to nothing.
    passed, left = timing.dates < date, timing.survival(timing.dates) - timing.chances
    odds = timing.chances[passed] / left[passed]
    times, amounts = timing.dates[passed], odds[:, None] * single[passed]
    if date < timing.horizon:
        times, amounts = (
            np.append(times, date),
            np.vstack([amounts, -surprises[dates.times == date]]),
        )
    payments = Payments(times, amounts, model_of(game).discount, timing.horizon)
    joined = None if timing.hazard is None else dates.through(surprises)
    charged = derived(game_given(game, date), _Payoffs(payments, timing.hazard, joined, date))
    return charged, payments.ahead(np.zeros(1))[0]
