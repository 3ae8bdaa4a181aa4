"""Agents who keep their neighbours, and whose limit is the pairwise system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from abm.law.setup import Setup
from abm.populations.on_graph import check_playable, check_same_sight, fixed_graph, setup_on_graph
from abm.running.runner import Runner
from meanfield.arrays import Floats
from meanfield.dynamics.flow import shares_at
from meanfield.game import Game, game_of, model_of
from meanfield.networks.contacts import is_one_way
from meanfield.networks.degrees import classes_of, sight_of, starts_alike
from meanfield.networks.pairs import APPROXIMATE, pairwise, pairwise_shares
from meanfield.networks.static.game import static_game
from meanfield.networks.static.result import assess_on_graph, path_of
from meanfield.results.equilibrium import Equilibrium, full
from validation.deviations.focal import FocalAgent
from validation.deviations.on_graph.agent import GraphAgent
from validation.deviations.on_graph.measured import MeasuredAgent
from validation.findings.networks import deviations_section, limits_section, views_sections
from validation.findings.reaction import reaction_sections
from validation.populations.distances import measure
from validation.populations.interface import Population
from validation.populations.well_mixed import Annealed
from validation.results.convergence import Convergence, convergence_of
from validation.results.evidence import Evidence
from validation.results.section import Section
from validation.sampling.draw import Draw

_QUANTILES = (0.1, 0.9)  # of the degrees, from which a deviator starts besides the commonest
_REPLICAS_AGAINST_THE_ODE = 100  # on static graphs, where the gap is wide


class OnFixedGraph(Population):
    """Agents on a new random graph in each replica ("static"), or always on a user's graph."""

    focal_class: Callable[[Equilibrium, Game, bool], FocalAgent] = GraphAgent
    limit_name = "the pairwise system"
    stays_random = True
    largest_size = 4 * 10**6  # each worker holds a graph

    def __init__(
        self, equilibrium: Equilibrium, game: Game | None, agent: type | None, graph: Any
    ) -> None:
        super().__init__(equilibrium, game, agent)
        check_playable(self.model)
        check_same_sight(equilibrium.game, self.game)
        self.graph = fixed_graph(graph)
        self.fixed_size = None if self.graph is None else len(self.graph.nodes)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"graph": self.graph or "static"}

    def setup(self, n: int, engine: str, cases: int | None = None) -> Setup:
        policy, graph = self.equilibrium.policy, self.graph or "static"
        return setup_on_graph(self.game, policy, n, self.times, engine, self.agent, graph, cases)

    def first_cases(self, n: int) -> float:
        return int(self.setup(n, "mesa").counts[self.model.infected].sum()) or np.inf

    def start(self, n: int | None) -> Floats:
        """The shares from which a limit sets out: those of the game, or those that N allows."""
        solved = model_of(self.equilibrium.game)
        if n is None and self.graph is None:
            return solved.initial
        graph, policy = self.graph or "static", self.equilibrium.policy
        setup = setup_on_graph(game_of(solved), policy, n, self.times, "mesa", None, graph)
        shares = setup.counts / setup.n
        if self.graph is None or not starts_alike(solved):
            return shares
        by_class = shares.reshape(-1, len(classes_of(solved).degrees))
        return np.outer(by_class.sum(axis=1), by_class.sum(axis=0)).ravel()

    def limit(self, n: int | None = None) -> Floats:
        start = self.start(n)
        if (key := start.round(14).tobytes()) not in self._limits:
            self._limits[key] = self._solved(start)
        return self._limits[key]

    @cached_property
    def _limits(self) -> dict[bytes, Floats]:
        return {}

    def _solved(self, start: Floats) -> Floats:
        return pairwise_shares(self.equilibrium.game, self.equilibrium.policy, self.times, start)

    def limit_outcomes(self) -> Mapping[str, float]:
        return self._pairwise_outcomes

    @cached_property
    def _pairwise_outcomes(self) -> Mapping[str, float]:
        return pairwise(self.equilibrium).outcomes

    def judged(self, convergence: Convergence, draws: Sequence[Draw]) -> Convergence:
        """Add what the same replicas say of the degree-class ODE, which is not their limit."""
        convergence = super().judged(convergence, draws)
        rival = AgainstTheOde(self.equilibrium, self.game, self.agent, self.graph or "static")
        if self.graph is None:
            most = _REPLICAS_AGAINST_THE_ODE
            draws = [draw._replace(replicas=min(draw.replicas, most)) for draw in draws[-2:]]
        found = convergence_of([measure(rival, d) for d in draws], rival.limit_name, draws[0].seed)
        table = found.table.set_index("n")
        columns = {
            name.replace("rms", "rms_ode"): convergence.table.n.map(table[name])
            for name in ("rms", "rms_low", "rms_high")
        }
        last = table.iloc[-1]
        distance = f"{last.rms:.3g} ({last.rms_low:.3g} to {last.rms_high:.3g})"
        remark = (
            f"From {rival.limit_name} the RMS distance is {distance}."
            if self.graph is not None
            else f"Against {rival.limit_name} the verdict would be {found.verdict!r}, with an RMS "
            f"distance of {distance} at the largest size."
        )
        exactness = [] if is_one_way(self.model) else [APPROXIMATE]
        reason = " ".join([convergence.reason, remark, *exactness])
        return replace(convergence, reason=reason, table=convergence.table.assign(**columns))

    @property
    def possible_starts(self) -> list[int]:
        """Each start takes replicas of its own, so only a few degree classes are tried."""
        classes, sizes = classes_of(self.model), self.start(None)
        sizes = sizes.reshape(-1, len(classes.degrees)).sum(axis=0)
        tried = [int(np.argmax(sizes)), *np.searchsorted(np.cumsum(sizes), _QUANTILES).tolist()]
        possible = super().possible_starts
        return [s for kind in dict.fromkeys(tried) for s in possible if classes.of(s) == kind]

    def notes(self) -> list[str]:
        where = "a new static graph in each replica" if self.graph is None else self.graph.name
        notes = [f"The agents keep their neighbours, on {where}. {self._origin()}"]
        if self.graph is not None:
            notes.append(" ".join(self.graph.notes))
            notes.append(
                "A graph has one size, so nothing can be extrapolated, and both main verdicts stay "
                "inconclusive. The distances and the gain are measured on this graph as it is."
            )
        if len(self.possible_starts) < len(super().possible_starts):
            names = ", ".join(self.model.space.names[state] for state in self.starts)
            notes.append(
                f"Deviators started only in the commonest, a low and a high degree: {names}. "
                "The number after k is the degree."
            )
        return [*super().notes(), *notes]

    def _origin(self) -> str:
        return (
            "The policy was made for an annealed network, where partners change at every contact, "
            "so it need not be an equilibrium. To solve for a static graph, say what agents see "
            "(--sees, or sees in on_network)."
        )

    def sections(self, study: Evidence, runner: Runner) -> list[Section]:
        return self._measured_sections(study, runner, self.focal_agent) + reaction_sections(
            study, self.model
        )

    def _measured_sections(
        self, study: Evidence, runner: Runner, agent: FocalAgent
    ) -> list[Section]:
        sections = [limits_section(study)]
        if study.deviation.start:
            n = study.sizes[len(study.sizes) // 2]
            engine = "compiled" if self.agent is None else "mesa"
            draw = Draw(n, study.replicas, engine, study.seed, "every deviation", runner)
            sections.append(deviations_section(agent, self.setup(n, engine), draw, study.deviation))
        return sections


class WithSight(OnFixedGraph):
    """Agents of the game of a static graph, whose limit is the solution's own path."""

    limit_name = "the limit of static graphs"
    has_real_deviator = False
    limit_outcomes = Population.limit_outcomes
    judged = Population.judged

    def __init__(
        self, equilibrium: Equilibrium, game: Game | None, agent: type | None, graph: Any
    ) -> None:
        super().__init__(equilibrium, game, agent, graph)
        # On a user's graph neighbours are not independent, so the deviator meets real ones.
        self.stays_random = self.graph is not None
        self.focal_class = GraphAgent if self.stays_random else MeasuredAgent

    def _solved(self, start: Floats) -> Floats:
        if np.allclose(start, model_of(self.equilibrium.game).initial, rtol=1e-12, atol=0):
            return full(self.equilibrium).shares.to_numpy()
        return path_of(self.equilibrium, self.times, start)

    @cached_property
    def certified(self) -> Equilibrium | None:
        if self.agent is not None or self.stays_random:
            return None
        if self.game == self.equilibrium.game:
            return self.equilibrium
        static = static_game(self.model, self.equilibrium.policy)
        return assess_on_graph(static, static.inner_policy(self.equilibrium.policy), "given")

    @property
    def scope(self) -> str:  # type: ignore[override]
        if getattr(self.equilibrium, "exact", True):
            return ""
        return "These equations only approximate a static graph, as the solution's notes say."

    def _origin(self) -> str:
        seen = "their neighbours" if sight_of(self.game) == "neighbours" else "no neighbour"
        text = f"They see {seen}, and the deviator may use no more."
        if self.graph is None:
            return text
        return (
            f"{text} The policy was made for random graphs with these degrees, which have no "
            "triangles or communities. The upper bound is for one who foresees its neighbours' "
            "whole future, so it stays far above the gain."
        )

    def sections(self, study: Evidence, runner: Runner) -> list[Section]:
        agent = GraphAgent(self.equilibrium, self.game, self.agent is not None)
        return self._measured_sections(study, runner, agent) + views_sections(study, self.model)


class AgainstTheOde(OnFixedGraph):
    """The same agents, held against the limit of an annealed network."""

    limit_name = Annealed.limit_name
    limit_outcomes = Population.limit_outcomes

    def _solved(self, start: Floats) -> Floats:
        return shares_at(self.equilibrium.game, self.equilibrium.policy, self.times, start=start)
