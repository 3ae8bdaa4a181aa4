"""Run the others, and score the focal agent's deviations along each of their paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats, Ints
from meanfield.dynamics.equations import value_slopes
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.counts import initial_counts
from meanfield.game.model import Model
from meanfield.results.equilibrium import Equilibrium
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import slots_read
from validation.deviation.exactness import caveat
from validation.deviation.family import BEST_RESPONSE, Family, family_for
from validation.deviation.ghost import follow, ghost_for, react
from validation.statistics import joined

if TYPE_CHECKING:
    from validation.arena import Draw


class Payoffs(NamedTuple):
    """By replica and starting state; `gains` also by deviation."""

    value: Floats  # of keeping to the policy
    gains: Floats
    upper: Floats  # what a clairvoyant gains; NaN if that is not known


class Trials:
    """The deviation test in a well-mixed population of agents who know their own state."""

    def __init__(self, equilibrium: Equilibrium, game: Game, agent: type | None) -> None:
        self._policy, self._game, self._agent = equilibrium.policy, game, agent
        self._family = family_for(equilibrium)
        self.names = (*self._family.plans, *self._family.reactions)
        self.linear = has_linear_control(model_of(game))

    def run(self, draw: Draw, starts: Sequence[int], deviations: Sequence[str]) -> Payoffs:
        others, seat = without_focal(model_of(self._game), draw.n)
        times = self._family.times
        setup = Setup(
            self._game, self._policy, draw.n, others, times, draw.engine, self._agent, seat
        )
        score = _Score(self._game, self._family, draw.n, tuple(starts), tuple(deviations))
        return scored(setup, draw, score)

    def caveat(self, start: int) -> str:
        return caveat(model_of(self._game), start, custom_agents=self._agent is not None)


def scored(setup: Setup, draw: Draw, score: Callable[[Batch], dict[str, np.ndarray]]) -> Payoffs:
    """`score` gives `earned`, by replica, start and plan: the policy first, a clairvoyant last."""
    batches = draw.runner.map(setup, draw.seed, draw.purpose, range(draw.replicas), score)
    earned = joined(batches)["earned"]
    if not np.isfinite(earned).all():
        raise InputError(
            f"Among N = {draw.n:,} agents, a reward or a rate of the focal agent is not finite "
            "or is far too fast. Look for a log of, or a division by, a share that can be 0."
        )
    gains = earned[..., 1:] - earned[..., :1]
    return Payoffs(earned[..., 0], gains[..., :-1], gains[..., -1])


def without_focal(model: Model, n: int) -> tuple[Ints, Ints]:
    """The other N − 1 agents, and a bystander who keeps the focal agent's place in their eyes.

    The first cases all stay among the others, so the epidemic does not hang on the focal agent.
    """
    counts = initial_counts(model, n)
    spare = np.where(model.infected, 0, counts)
    spare = spare if spare.any() else counts
    state = model.focal if spare[model.focal] else int(np.argmax(spare))
    seat = (np.arange(len(counts)) == state).astype(np.int64)
    return counts - seat, seat


def has_linear_control(model: Model) -> bool:
    slopes = value_slopes(model)
    for slot, decision in enumerate(model.decisions, start=model.layout.own):
        margins = derivative([slopes[state] for state in decision.states], [slot])
        if slot not in slots_read(margins):
            return True
    return False


@dataclass(frozen=True, eq=False)
class _Score:
    game: Game
    family: Family
    n: int
    starts: tuple[int, ...]
    deviations: tuple[str, ...]

    def __call__(self, batch: Batch) -> dict[str, np.ndarray]:
        ghost, family = ghost_for(model_of(self.game)), self.family
        scene, guess, starts = family.scene, family.plans[BEST_RESPONSE], list(self.starts)
        rows = []
        for counts in batch.counts:
            shares = counts / (self.n - 1)
            plans = [
                family.plans[name]
                if name in family.plans
                else react(ghost, scene, shares, self._values(name, shares), guess)
                for name in self.deviations
            ]
            values, clairvoyant = follow(ghost, scene, shares, [scene.crowd, *plans], guess)
            rows.append(np.vstack([values, clairvoyant[0]]).T[starts])
        return {"earned": np.array(rows)}

    def _values(self, reaction: str, shares: Floats) -> Floats:
        family, weight = self.family, self.family.reactions[reaction]
        if family.sensitivities is None:
            return family.values
        # Twice the cases put an outbreak ahead by as much as half of them put it behind.
        expected, realised = (np.maximum(x, 0) + 0.5 / self.n for x in (family.shares, shares))
        displacement = expected * np.log(realised / expected)
        change = np.einsum("tvs,ts->tv", family.sensitivities, displacement)
        return family.values + weight * change
