"""Where a policy is put to the test: all that a study needs to know about the population.

This arena is well mixed, and its agents know their own state. Others override what differs.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from abm.law.setup import Setup
from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.dynamics.flow import shares_at
from meanfield.errors import InputError
from meanfield.game import Game, model_of
from meanfield.game.counts import infected_share, initial_counts
from meanfield.results.equilibrium import Equilibrium, solved_game
from validation.deviation.trials import Payoffs, Trials
from validation.finite.findings import finite_sections
from validation.finite.noise import predicted_noise
from validation.sections import Section
from validation.storage.manifest import agents_settings

if TYPE_CHECKING:
    from validation.convergence.result import Convergence
    from validation.deviation.limit import GainLimit
    from validation.study import Validation


class Draw(NamedTuple):
    """Which replicas to run, and how. The same draw always gives the same replicas."""

    n: int
    replicas: int
    engine: str
    seed: int
    purpose: str
    runner: Runner


class Arena:
    """Agents of `game` (by default the equilibrium's own) who play the equilibrium's policy."""

    limit_name = "the ODE"
    relative_tolerance = 1e-4
    ladder: tuple[int, ...] = (1, 5, 20, 80, 320)  # the default sizes, as multiples of the smallest
    fixed_size: int | None = None  # of a population that comes in one size only

    def __init__(
        self, equilibrium: Equilibrium, game: Game | None = None, agent: type | None = None
    ) -> None:
        self.equilibrium = equilibrium
        solved = solved_game(equilibrium)
        self.game = solved if game is None else game
        self.model = model_of(self.game)
        self.agent = agent
        self.times: Floats = equilibrium.shares.index.to_numpy(dtype=float, copy=True)
        _check_same_shape(equilibrium.game, self.game)

    def describe(self) -> dict[str, Any]:
        """Whatever sets this arena apart, as JSON: for the manifest, and to tell studies apart."""
        settings = agents_settings(self.equilibrium.game, self.game)
        if self.agent is not None:
            settings["agent"] = self.agent.__qualname__
        return settings

    def smallest_size(self) -> int:
        """A round N with about one first case, where the default ladder starts."""
        share = infected_share(self.model)
        return max(100, int(float(f"{1 / share:.2g}"))) if share else 100

    def first_cases(self, n: int) -> float:
        """How many of N agents start infected. Infinite if no outbreak has to take off."""
        cases = int(initial_counts(self.model, n)[self.model.infected].sum())
        return cases or np.inf

    def default_tolerance(self, scale: float) -> float:
        """The gain that an equilibrium may leave, where payoffs are of size `scale`."""
        return self.relative_tolerance * scale

    def setup(self, n: int, engine: str) -> Setup:
        """N agents, recorded at `self.times`."""
        counts = initial_counts(self.model, n)
        return Setup(self.game, self.equilibrium.policy, n, counts, self.times, engine, self.agent)

    def limit(self, n: int | None = None) -> Floats:
        """The shares that the agents should approach, by time and state.

        Given N, the limit starts from the whole numbers of agents that N allows.
        """
        game = self.equilibrium.game
        if n is None:
            return self.equilibrium.shares.to_numpy()
        start = initial_counts(model_of(game), n) / n
        return shares_at(game, self.equilibrium.policy, self.times, start=start)

    def judged(self, convergence: Convergence, draws: Sequence[Draw]) -> Convergence:
        """The convergence study of those draws, with whatever this arena has to add."""
        return convergence

    def qualified(self, limit: GainLimit) -> GainLimit:
        """The equilibrium verdict, with whatever this arena has to add."""
        return limit

    @cached_property
    def _trials(self) -> Trials:
        return Trials(self.equilibrium, self.game, self.agent)

    @property
    def deviations(self) -> tuple[str, ...]:
        """The names of the policies that the focal agent tries."""
        return self._trials.names

    @property
    def linear(self) -> bool:
        """Whether agents may be indifferent, so that a gain may fall as slowly as N^(−1/2)."""
        return self._trials.linear

    @property
    def starts(self) -> list[int]:
        """The occupied states in which an agent has a choice, at once or later."""
        model = self.model
        choosing = [state for decision in model.decisions for state in decision.states]
        return np.flatnonzero(
            model.reachable(choosing, backwards=True) & (model.initial > 0)
        ).tolist()

    def payoffs(self, draw: Draw, starts: Sequence[int], deviations: Sequence[str]) -> Payoffs:
        """What the focal agent earns in each replica, and what it gains by each deviation."""
        return self._trials.run(draw, starts, deviations)

    def caveat(self, start: int) -> str:
        """Why the gains from `start` are only approximate; empty if they are exact."""
        return self._trials.caveat(start)

    def start_notes(self, start: int) -> list[str]:
        """What else a reader of the deviations from `start` should know."""
        return []

    def notes(self) -> list[str]:
        """What a reader must know beside the verdicts."""
        changes = self.describe().get("agents_set", {})
        listed = ", ".join(f"{name} = {value}" for name, value in changes.items())
        return [f"The agents were run with {listed}, unlike the prediction."] if changes else []

    def predicted_sd(self) -> pd.DataFrame | None:
        """√N × the standard deviation of each health state over time, where theory gives one."""
        return predicted_noise(self.equilibrium)[0]

    def predicted_from(self) -> float:
        """The least N at which `predicted_sd` holds."""
        return predicted_noise(self.equilibrium)[1]

    def sections(self, study: Validation, runner: Runner) -> list[Section]:
        """Further findings, given the study so far."""
        return finite_sections(self, study, runner)


def _check_same_shape(solved: Game, played: Game) -> None:
    def shape(game: Game) -> tuple[object, ...]:
        return game.state_names, [d.name for d in model_of(game).decisions], game.horizon

    if shape(solved) != shape(played):
        raise InputError(
            "The agents' game must have the states, choices and horizon of the solved game. "
            "Change other parameters only."
        )
