"""The interface of a focal agent: the one who deviates while the other N − 1 keep to the policy.

The others are simulated without it. Given their path its own jumps are a Markov chain with known
rates, so its expected payoff under each deviation is integrated, and not sampled.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.law.deviator import Strategy
from abm.law.setup import Batch, Setup
from meanfield.arrays import Floats
from meanfield.certificate.best_response import best_response
from meanfield.results.equilibrium import Equilibrium
from validation.sampling.draw import Draw
from validation.verdicts.gain import BEST_RESPONSE
from validation.verdicts.statistics import joined


class Trial(NamedTuple):
    """The others, and how the focal agent is scored along their paths.

    `score` gives `earned` by replica, start and plan. The plans are the policy, each deviation, and
    last a clairvoyant's. `label` sets this trial's random streams apart from the next one's.
    """

    others: Setup
    score: Callable[[Batch], dict[str, np.ndarray]]
    label: str = ""


class FocalAgent(ABC):
    """What differs between kinds of population in the deviation test."""

    deviations: tuple[str, ...]  # the names of the policies that it tries
    seconds = 0.002  # roughly, to score one path; a constant, since it counts towards a budget

    @abstractmethod
    def trials(self, setup: Setup, starts: Sequence[int], deviations: Sequence[str]) -> list[Trial]:
        """Trials in the population `setup` that between them cover `starts`, in order."""

    def earned(
        self, setup: Setup, draw: Draw, starts: Sequence[int], deviations: Sequence[str]
    ) -> Floats:
        """By replica, start and plan, as `Trial.score` gives it."""
        parts = [
            joined(draw._replace(purpose=draw.purpose + label).summaries(others, score))["earned"]
            for others, score, label in self.trials(setup, starts, deviations)
        ]
        return np.concatenate(parts, axis=1)

    @abstractmethod
    def caveat(self, start: int) -> str:
        """Why the gains from `start` are only approximate; empty if they are exact."""

    def notes(self, start: int) -> list[str]:
        """What else a reader of the deviations from `start` should know."""
        return []

    def strategies(self, setup: Setup) -> dict[str, Strategy]:
        """Those of the deviations that a real agent can play in the population `setup`."""
        return {}


def others_of(setup: Setup, times: Floats) -> Setup:
    """The other N − 1 agents, and a bystander who keeps the focal agent's place in their eyes.

    The first cases all stay among the others, so the epidemic does not hang on the focal agent.
    """
    seat = (np.arange(len(setup.counts)) == seat_of(setup)).astype(np.int64)
    return replace(setup, counts=setup.counts - seat, times=times, bystanders=seat)


def seat_of(setup: Setup) -> int:
    """The state that the others have one agent fewer in."""
    model = setup.model
    counts = setup.counts[: model.space.people]
    spare = np.where(model.infected[: len(counts)], 0, counts)
    spare = spare if spare.any() else counts
    return model.focal if spare[model.focal] else int(np.argmax(spare))


def fixed_plans(
    equilibrium: Equilibrium,
    times: Floats,
    crowd: Floats,
    response: Floats,
    bounds: Sequence[Floats],
) -> dict[str, Floats]:
    """The deviations that go by the clock, at `times`, when the others play `crowd`."""
    game, policy = equilibrium.game, equilibrium.policy
    delay = game.horizon / 100
    plans = {
        BEST_RESPONSE: response,
        "myopic": best_response(game, policy, foresight=0.0)(times),
        "scaled by 0.95": 0.95 * crowd,
        "scaled by 1.05": 1.05 * crowd,
        f"earlier by {delay:g}": policy(times + delay),
        f"later by {delay:g}": policy(times - delay),
    }
    return {name: np.clip(plan, *bounds) for name, plan in plans.items()}
