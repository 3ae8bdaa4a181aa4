"""The interface of a kind of population: all that a study needs to know about it.

A kind must supply its focal agent. The rest has defaults, which suit agents whose limit is the ODE.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm.law.setup import Setup
from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.dynamics.flow import shares_at
from meanfield.errors import ConvergenceError, InputError
from meanfield.game import Game, model_of
from meanfield.game.counts import MOST_AGENTS, infected_share, initial_counts
from meanfield.results.assessment import assess
from meanfield.results.by_type import common_states
from meanfield.results.equilibrium import Equilibrium, full, solved_game
from validation.deviations.exactness import has_linear_control
from validation.deviations.focal import FocalAgent
from validation.deviations.gains import Payoffs, deviations_from
from validation.populations.bottlenecks import Bottlenecks, bottlenecks_of
from validation.results.convergence import Convergence, missing_times
from validation.results.deviation import Deviation
from validation.results.evidence import Evidence
from validation.results.section import Section
from validation.sampling.draw import Draw
from validation.storage.manifest import agents_settings


class Population:
    """Agents of `game` (by default the equilibrium's own) who play the equilibrium's policy."""

    focal_class: Callable[[Equilibrium, Game, bool], FocalAgent]
    limit_name = "the ODE"
    relative_tolerance = 1e-4
    accuracy = 1e-6  # of the limit's shares; a smaller difference may be the limit's own
    ladder: tuple[int, ...] = (
        1,
        5,
        20,
        80,
        320,
    )  # over the smallest size, if only replicas are set
    largest_size = MOST_AGENTS
    stays_random = False  # whether what an agent faces does so however large N is
    fixed_size: int | None = None  # of a population that comes in one size only
    patience = 1.0  # times the usual budget, for convergence: enough for a second round
    plays_by_the_clock = True  # or else agents adjust the policy by what the solved game expects
    has_real_deviator = True  # whether a Mesa agent can play the deviations
    scope = ""  # a sentence for both verdicts, where they cover less than the whole game
    why_no_cross_check = ""  # a sentence, where the engines cannot be compared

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

    def affordable(self) -> Population:
        """The population that a study runs when it chooses its own sizes."""
        return self

    def describe(self) -> dict[str, Any]:
        """Whatever sets this population apart, as JSON for the manifest."""
        settings = agents_settings(self.equilibrium.game, self.game)
        if self.agent is not None:
            settings["agent"] = self.agent.__qualname__
        return settings

    def smallest_size(self) -> int:
        """A round N with about one first case."""
        return _round_size(min(infected_share(self.model) or np.inf, self._bottlenecks.seed))

    def unit_size(self) -> int:
        """A round N with about one case wherever an outbreak has to grow from few."""
        return max(self.smallest_size(), _round_size(self._bottlenecks.trough))

    def bottleneck_cases(self, n: int) -> float:
        """The fewest of N from whom the limit grows, besides the first cases. May be infinite."""
        return n * min(self._bottlenecks)

    def fewest_cases(self, n: int) -> float:
        return min(self.first_cases(n), self.bottleneck_cases(n))

    @cached_property
    def _bottlenecks(self) -> Bottlenecks:
        return bottlenecks_of(self.equilibrium, self.limit())

    def first_cases(self, n: int) -> float:
        """How many of N agents start infected. Infinite if no outbreak has to take off."""
        cases = int(initial_counts(self.model, n)[self.model.infected].sum())
        return cases or np.inf

    def default_tolerance(self, scale: float) -> float:
        """The gain that an equilibrium may leave, where `scale` is at stake."""
        return self.relative_tolerance * scale

    def setup(self, n: int, engine: str, cases: int | None = None) -> Setup:
        """N agents, recorded at `self.times`. `cases` overrides how many start infected."""
        counts = initial_counts(self.model, n, cases)
        return Setup(self.game, self.equilibrium.policy, n, counts, self.times, engine, self.agent)

    def limit(self, n: int | None = None) -> Floats:
        """The shares that the agents should approach, by time and state.

        Given N, the limit starts from the whole numbers of agents that N allows.
        """
        game = self.equilibrium.game
        if n is None:
            return full(self.equilibrium).shares.to_numpy()
        start = initial_counts(model_of(game), n) / n
        return shares_at(game, self.equilibrium.policy, self.times, start=start)

    def parts(self, draw: Draw) -> list[tuple[Population, Draw]]:
        """If the replicas of a draw have different limits, the population and the draw of each."""
        return []

    def probed_path(self) -> Floats:
        """The path that decides at which times the shares are compared."""
        return self.limit()

    def limit_outcomes(self) -> Mapping[str, float]:
        """The outcomes and payoffs that the agents should approach."""
        return self.equilibrium.outcomes

    def judged(self, convergence: Convergence, draws: Sequence[Draw]) -> Convergence:
        """The convergence study of those draws, with whatever this population has to add."""
        missing = missing_times(convergence, self.game, draws[-1].n)
        reason = " ".join([convergence.reason, *missing, self.scope]).rstrip()
        return replace(convergence, reason=reason)

    @cached_property
    def certified(self) -> Equilibrium | None:
        """The policy, scored in the agents' own game. None if that does not describe them."""
        equilibrium = self.equilibrium
        if self.agent is not None or self.stays_random:
            return None
        if self.game == equilibrium.game:
            return equilibrium
        if equilibrium.policy.reads_beliefs or not self.plays_by_the_clock:
            return None
        try:
            return assess(self.game, equilibrium.policy, "given")
        except ConvergenceError:
            return None

    def gains_along_limit(self) -> Mapping[str, float]:
        """By starting state, what the certificate says that an agent gains as N → ∞."""
        if self.certified is None:
            return {}
        return dict(zip(self.model.shown.starts, full(self.certified).gains, strict=True))

    @cached_property
    def focal_agent(self) -> FocalAgent:
        played = self.certified or self.equilibrium
        return self.focal_class(played, self.game, self.agent is not None)

    @property
    def linear(self) -> bool:
        """Whether agents may be indifferent, so that a gain may fall as slowly as N^(−1/2)."""
        return has_linear_control(self.model)

    @property
    def starts(self) -> list[int]:
        """The occupied states, and the newcomers, if they have a choice at once or later.

        A rare class of a type would set the sizes of a study, so it counts only if the certificate
        finds a gain there.
        """
        starts = self.possible_starts
        if not self.game.types:
            return starts
        common, known = common_states(self.model), self.gains_along_limit()
        least = self.default_tolerance(self.equilibrium.stake)
        return [s for s in starts if common[s] or known.get(self.model.shown.starts[s], 0) > least]

    @property
    def possible_starts(self) -> list[int]:
        model = self.model
        choosing = [state for decision in model.decisions for state in decision.states]
        return np.flatnonzero(
            model.reachable(choosing, backwards=True) & (model.initial > 0)
        ).tolist()

    def deviations(
        self, draw: Draw, starts: Sequence[int], pilot: Payoffs | None = None
    ) -> list[Deviation]:
        """The deviation test at one size, from each of `starts`."""
        setup = self.setup(draw.n, draw.engine)
        return deviations_from(self.focal_agent, setup, draw, starts, pilot)

    def notes(self) -> list[str]:
        """What a reader must know beside the verdicts."""
        changes = self.describe().get("agents_set", {})
        listed = ", ".join(f"{name} = {value}" for name, value in changes.items())
        return [f"The agents were run with {listed}, unlike the prediction."] if changes else []

    def predicted_noise(self) -> tuple[pd.DataFrame | None, float]:
        """√N × the sd of each health state over time, and the least N at which that holds."""
        return None, np.inf

    def sections(self, study: Evidence, runner: Runner) -> list[Section]:
        """Further findings, given the study so far."""
        return []


def _round_size(share: float) -> int:
    return max(100, int(float(f"{1 / max(share, 1e-30):.2g}")))


def _check_same_shape(solved: Game, played: Game) -> None:
    def shape(game: Game) -> tuple[object, ...]:
        return model_of(game).space.names, [d.name for d in model_of(game).decisions], game.horizon

    if shape(solved) != shape(played):
        raise InputError(
            "The agents' game must have the states, choices and horizon of the solved game. "
            "Change other parameters only."
        )
