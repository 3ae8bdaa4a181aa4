"""A game written out state by state: what every solver and engine works from."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.errors import InputError, one_of, quoted
from meanfield.game import limits
from meanfield.game.breakpoints import breakpoints
from meanfield.game.controls import assign_controls
from meanfield.game.description import Description
from meanfield.game.expansion import OUTSIDER, SETTING, Expander, Viewer
from meanfield.game.moves import NEXT_STAGE, moves_of, name_of, numbered_parts, signals_of
from meanfield.game.network import DIMENSION, DegreeClasses, degree_classes
from meanfield.game.parts import Choice
from meanfield.game.plain import plain_game
from meanfield.game.shown import ShownStates
from meanfield.game.start import starting_shares
from meanfield.game.states import StateSpace
from meanfield.game.syntax import Expression, located, parse
from meanfield.game.type_classes import check_not_open
from meanfield.symbolic.graph import ZERO, Node, constant, substitute, total, variable
from meanfield.symbolic.layout import Blocks, lay_out
from meanfield.symbolic.native import Kernel, compile_kernel


class Decision(NamedTuple):
    """One control that is chosen in one state, or in several that look alike to the agent."""

    name: str
    key: str
    states: tuple[int, ...]
    low: Node
    high: Node


class Formulas(NamedTuple):
    """What one agent faces. These read the agent's own controls as well as the crowd's."""

    rates: list[Node]  # for each move
    lumps: list[Node]  # for each move
    rewards: list[Node]  # for each state
    terminal: list[Node]  # for each state


class Measure(NamedTuple):
    """An outcome, with its quantity as a function of the whole population."""

    statistic: str
    quantity: Node
    until: float
    since: float = 0.0
    moves: tuple[int, ...] = ()  # those that it counts


class Constraint(NamedTuple):
    """An inequality on the whole population: `lesser` is at most `greater`."""

    text: str
    lesser: Node
    greater: Node


class Model:
    """The states, decisions, moves and formulas of one game with its parameters filled in.

    `authored` is the game as its author wrote it, and `game` the plainer one that is written out.
    The `open_parameters` are not filled in, but read from slots. If the horizon is infinite,
    formulas take it to be `far_future`.
    """

    def __init__(
        self, game: Description, open_parameters: Sequence[str] = (), far_future: float = 1e12
    ) -> None:
        self.authored = game
        check_not_open(game, open_parameters)
        game, names = plain_game(game)
        self.game = game
        self.classes = classes = _degree_classes(game)
        self._dimensions = dict(game.states)
        if classes and len(classes.degrees) > 1:  # so one degree leaves the states' names alone
            self._dimensions[DIMENSION] = dict(
                zip(classes.labels, classes.shares.tolist(), strict=True)
            )
        stocks = list(game.stocks) if game.is_open else None
        self.space = StateSpace(self._dimensions, game.sets, names, stocks)
        self.shown = ShownStates(self.space)
        self.most_share = math.inf if game.is_open else 1.0
        with located("hidden"):
            self.alike = self.space.alike(game.hidden)
        self.controls, choices = assign_controls(game.controls, self.space, self.alike)
        self.layout = lay_out(len(self.space), len(choices))
        self.spare = Blocks(  # of the solver's meshes, which hold only as many blocks as they need
            self.layout.size,
            anchors=len(choices),  # towards which linear controls are pulled
            pulls=len(choices),  # and how hard
            open_parameters=len(open_parameters),
            nash_policy=len(choices),  # which a planner may pay to leave
            multipliers=len(game.constraints),
        )
        self.open_slots = self.spare["open_parameters"]
        self.is_endless = game.is_endless
        self.far_future = far_future
        pinned = {"horizon": constant(far_future)} if self.is_endless else {}
        parts = (game, self.space, self.controls, self.layout, classes)
        opened = dict(zip(open_parameters, map(variable, self.open_slots), strict=True))
        self.expander = expander = Expander(*parts, pinned=pinned | opened)
        self.parameters = {name: expander.parameter(name) for name in game.parameters}
        self.horizon = (
            math.inf if self.is_endless else expander.number("parameters.horizon", "horizon")
        )
        self.discount = expander.number("discount", game.discount)
        self.decisions = tuple(self._decision(*choice) for choice in choices)
        duration = 1 / (self.discount or 1) if self.is_endless else self.horizon or 1.0
        self.moves = tuple(
            moves_of(game, self._dimensions, self.space, classes, expander, duration)
        )
        self.signals = tuple(signals_of(game, self.space, expander))
        self.formulas = self.formulas_from(expander)
        quantities = self.quantities_from(expander).items()
        self.measures = {name: self._measure(name, quantity) for name, quantity in quantities}
        self.played = {
            f"{control}[{self.space.names[state]}]": expander.control(control, Viewer(state))
            for control, state in self.controls
        }
        self.constraints = tuple(map(self._constraint, game.constraints))
        reward = game.regulator.reward if game.regulator else 0.0
        self.regulator_reward = expander.expand("regulator.reward", reward, OUTSIDER)
        self.infected = np.zeros(len(self.space), dtype=bool)
        with located("infected"):
            if game.infected:
                self.infected[self.space.select_people(game.infected, stocks=True)] = True
        self._kernels: dict[Hashable, Kernel] = {}
        self._rewritten: dict[Hashable, Model] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # A game writes its model out again wherever it is unpickled.
        return attrgetter("_model"), (self.authored,)

    def _decision(
        self, control: str, key: str, states: tuple[int, ...], choice: Choice
    ) -> Decision:
        name = f"{control}[{'|'.join(self.space.names[state] for state in states)}]"
        viewer = SETTING._replace(state=states[0])
        low, high = (self.expander.expand(key, end, viewer) for end in (choice.min, choice.max))
        return Decision(name, key, states, low, high)

    def _constraint(self, text: str) -> Constraint:
        with located("constraints"):
            match parse(text):
                case ast.Compare(left=lesser, ops=[ast.Lt() | ast.LtE()], comparators=[greater]):
                    pass
                case ast.Compare(left=greater, ops=[ast.Gt() | ast.GtE()], comparators=[lesser]):
                    pass
                case _:
                    raise InputError(
                        f"{quoted(text)} is not one inequality. Write two formulas with <= or >= "
                        'between them, as in "I <= 0.02".'
                    )
        texts = map(ast.unparse, (lesser, greater))
        sides = (self.expander.expand("constraints", side, OUTSIDER) for side in texts)
        return Constraint(" ".join(text.split()), *sides)

    def _measure(self, name: str, quantity: Node) -> Measure:
        key, outcome = f"outcomes.{name}", self.game.outcomes[name]
        until, since = (self.expander.number(key, end) for end in (outcome.until, outcome.since))
        return Measure(outcome.statistic, quantity, until, since, self._counted(name))

    def _counted(self, name: str) -> tuple[int, ...]:
        game, outcome = self.game, self.game.outcomes[name]
        if outcome.statistic != "moves":
            return ()
        with located(f"outcomes.{name}"):
            names = dict.fromkeys(name_of(part) for _, part in numbered_parts(game))
            names.pop(NEXT_STAGE, None)
            one_of("move", str(outcome.quantity), names)
        return tuple(k for k, move in enumerate(self.moves) if move.name == outcome.quantity)

    def quantities_from(self, expander: Expander) -> dict[str, Node]:
        """What each outcome is a statistic of. For a count of moves that is their total rate."""
        return {
            name: total(self.moves[k].total_rate(expander, self.space) for k in self._counted(name))
            if outcome.statistic == "moves"
            else expander.expand(f"outcomes.{name}", outcome.quantity, OUTSIDER)
            for name, outcome in self.game.outcomes.items()
        }

    def signal_rates(self, expander: Expander) -> list[Node]:
        return [signal.rate(expander) for signal in self.signals]

    def formulas_from(self, expander: Expander) -> Formulas:
        """The formulas, with the meaning that `expander` gives to sums over other agents."""

        def by_state(section: str, table: Mapping[str, Expression]) -> list[Node]:
            nodes = [ZERO] * len(self.space)
            for selection, expression in table.items():
                with located(key := f"{section}.{selection}"):
                    # At the horizon, the newcomers stand for all who would arrive after it.
                    last = section == "terminal_rewards"
                    for state in self.space.select_people(selection, newcomers=last):
                        nodes[state] += expander.expand(key, expression, Viewer(state, own=True))
            return nodes

        return Formulas(
            [move.rate(expander) for move in self.moves],
            [expander.expand(m.key, m.reward_text, Viewer(m.source, own=True)) for m in self.moves],
            by_state("rewards", self.game.rewards),
            by_state("terminal_rewards", self.game.terminal_rewards),
        )

    @cached_property
    def finite_expander(self) -> Expander:
        """Reads expressions among N agents, where each sees the other N − 1."""
        parts = (self.game, self.space, self.controls, self.layout, self.classes)
        return Expander(*parts, finite=True)

    @cached_property
    def finite_formulas(self) -> Formulas:
        return self.formulas_from(self.finite_expander)

    @cached_property
    def initial(self) -> Floats:
        """The starting share of each state."""
        return starting_shares(self.game, self._dimensions, self.space, self.expander)

    @cached_property
    def focal(self) -> int:
        """The state in which the focal agent starts; on a network, in the commonest class."""
        classes = len(self.classes.degrees) if self.classes else 1
        if self.game.focal:
            with located("focal"):
                states = self.space.select_people(self.game.focal)
                if len({self.space.labels[state - state % classes] for state in states}) > 1:
                    self.space.one(self.game.focal)
        else:
            choosing = sorted(state for decision in self.decisions for state in decision.states)
            occupied = np.flatnonzero(self.initial[: self.space.people]).tolist()
            first = next(state for state in [*choosing, *occupied] if state in occupied)
            states = list(range(first - first % classes, first - first % classes + classes))
        return max(states, key=lambda state: self.initial[state])

    @cached_property
    def beliefs_differ(self) -> bool:
        """Whether agents with one prior come to believe differently: by signals, or by entering."""
        alike = self.alike
        entries = (len(alike[m.target]) > 1 and m.source not in alike[m.target] for m in self.moves)
        return bool(self.signals) or any(entries)

    def reachable(self, starts: Iterable[int], *, backwards: bool = False) -> Bools:
        """Which states an agent can get to from `starts`, or `backwards`, can get there from."""
        neighbours: dict[int, list[int]] = {}
        for move in self.moves:
            near, far = (move.target, move.source) if backwards else (move.source, move.target)
            neighbours.setdefault(near, []).append(far)
        reached = np.zeros(len(self.space), dtype=bool)
        frontier = list(starts)
        while frontier:
            if not reached[state := frontier.pop()]:
                reached[state] = True
                frontier += neighbours.get(state, [])
        return reached

    @cached_property
    def inhabited(self) -> Bools:
        """The states that anybody can ever be in."""
        return self.reachable(np.flatnonzero(self.initial).tolist())

    @cached_property
    def breakpoints(self) -> Floats:
        """The start, the horizon, and the times between at which a formula jumps or bends."""
        if self.is_endless:
            raise InputError(
                f"{self.game.name} has no horizon, and this needs one. Set a finite horizon, or "
                "use meanfield.solve(game).game, which ends where nothing happens any more."
            )
        if self.game.events:  # so that nothing can follow time, and take it never to come
            raise InputError(
                f"{self.game.name} has a public event, and this needs its date. Use "
                "meanfield.solve(game).given(date), which is an ordinary result."
            )
        if self.game.is_steady:  # so that nothing can set out from the guess
            raise InputError(
                f"{self.game.name} starts in its steady state, and this needs those shares. Use "
                "meanfield.solve(game).game, which starts from them."
            )
        roots = [*self.running_formulas(), *self.formulas.terminal]
        roots += [measure.quantity for measure in self.measures.values()]
        roots += self.signal_rates(self.expander)
        ends = [end for one in self.measures.values() for end in (one.since, one.until)]
        return breakpoints(roots, self.layout.time, self.horizon, ends)

    def running_formulas(self) -> list[Node]:
        """Every formula that bears on anybody's choice before the horizon."""
        roots = [*self.formulas.rates, *self.formulas.lumps, *self.formulas.rewards]
        roots += [bound for decision in self.decisions for bound in (decision.low, decision.high)]
        roots += [side for one in self.constraints for side in (one.lesser, one.greater)]
        return [*roots, *self.played.values(), self.regulator_reward]

    def share_nodes(self) -> list[Node]:
        return [variable(slot) for slot in range(self.layout.shares, self.layout.values)]

    def value_nodes(self) -> list[Node]:
        return [variable(slot) for slot in range(self.layout.values, self.layout.crowd)]

    def conforming(self, nodes: Sequence[Node]) -> list[Node]:
        """The same formulas for an agent who plays as the crowd does."""
        layout = self.layout
        same = {layout.own + d: variable(layout.crowd + d) for d in range(layout.decisions)}
        return substitute(nodes, same)

    def kernel(self, outputs: Callable[[Model], Sequence[Node]]) -> Kernel:
        """Compile `outputs(self)`, or return the kernel already made from that function."""
        if outputs not in self._kernels:
            self._kernels[outputs] = compile_kernel(outputs(self))
        return self._kernels[outputs]

    def with_formulas(self, rewrite: Callable[[Model], Formulas]) -> Model:
        """This model with the formulas `rewrite(self)`. Rewriting that again changes nothing."""
        if rewrite not in self._rewritten:
            twin, formulas = self, rewrite(self)
            if formulas is not self.formulas:
                twin = object.__new__(Model)
                vars(twin).update(vars(self), formulas=formulas, _kernels={}, _rewritten={})
            self._rewritten[rewrite] = twin._rewritten[rewrite] = twin
        return self._rewritten[rewrite]


def _degree_classes(game: Description) -> DegreeClasses | None:
    if game.network is None:
        return None
    space = StateSpace(game.states, {})
    classes = degree_classes(game.network, Expander(game, space, {}, lay_out(len(space), 0)).number)
    if len(classes.degrees) > (most := limits.STATES // len(space)):
        raise InputError(
            f"network: This has {len(classes.degrees):,} degree classes, and the limit of "
            f"{limits.STATES:,} states leaves room for {most}. Narrow the range of degrees, or "
            "give a table with binned = true."
        )
    return classes
