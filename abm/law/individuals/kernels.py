"""The game's formulas for agents who each have their own belief and controls, as column kernels.

The agents' table has a column for the excess of the payoff, then one for each control, and then
one for the chance of each state in a class. See agents.py.
"""

from functools import partial, reduce
from typing import NamedTuple

from abm.law.rates import discounted
from meanfield.beliefs.cohorts import cohorts_of, hidden_states
from meanfield.beliefs.observations import appearance, observations_of
from meanfield.game.individual import Individual, holding_slot
from meanfield.game.model import Model
from meanfield.symbolic.columns import Case, ColumnKernel, column, compile_cases
from meanfield.symbolic.graph import ZERO, Node, apply, substitute, total, variable
from meanfield.symbolic.layout import Blocks

EXCESS, PLAYING = range(2)  # the first columns

_TERMS_OF_THE_SERIES = 5


class Kernels(NamedTuple):
    """`earn` and `drift` read two more slots: a span of time, and what the state earned in it."""

    rates: ColumnKernel  # by edge: its rate and its lump
    earn: ColumnKernel  # by state: adds the reward over a span, less what the state has earned
    terminal: ColumnKernel  # by state: adds what the agent's own controls change of that reward
    features: ColumnKernel  # by state: the terms of its moments
    drift: ColumnKernel  # by cohort: the filter, over a span in which nothing is seen
    learn: ColumnKernel  # by observation: Bayes' rule
    span: int
    earned: int
    size: int  # of an input that has those two


def kernels_of(
    model: Model,
    world: Individual,
    known: Model,
    supposed: Individual,
    features: list[list[Node]],
) -> Kernels:
    """For agents in `model` who take themselves to be in `known`. `features` are by state."""
    own, formulas = partial(substitute, inputs=_own_controls(model)), world.formulas
    lumps = [*discounted(model, formulas.lumps), *[ZERO] * len(model.signals)]
    slots = Blocks(supposed.size, span=1, earned=1)
    further = slots["span"].start, slots["earned"].start
    span, earned = map(variable, further)
    # The reward is read at the middle of the span, and this is the mean discount around there.
    weight = span * (1 + (model.discount * span) ** 2 / 24)
    rewards = [rate * weight - earned for rate in own(discounted(model, formulas.rewards))]
    plain = discounted(model, formulas.terminal)
    pairs = zip(own(plain), plain, strict=True)
    terminal = [ZERO if mine is usual else mine - usual for mine, usual in pairs]
    beliefs, rates = _beliefs(known), own(supposed.rates)
    hidden = hidden_states(known).tolist()  # only there are agents ever in step

    def adding(amounts: list[Node]) -> ColumnKernel:
        updates = [{} if x.equals(0) else {EXCESS: column(EXCESS) + x} for x in amounts]
        return compile_cases([Case(one, (), hidden[s]) for s, one in enumerate(updates)])

    edges = zip(own(world.rates), own(lumps), strict=True)
    return Kernels(
        compile_cases([Case({}, rate_and_lump, vectorised=False) for rate_and_lump in edges]),
        adding(rewards),
        adding(terminal),
        compile_cases([Case({}, own(nodes), hidden[s]) for s, nodes in enumerate(features)]),
        compile_cases(
            [_drift(known, one.states, beliefs, rates, span) for one in cohorts_of(known)]
        ),
        compile_cases(_bayes(known, beliefs, rates)),
        *further,
        slots.size,
    )


def first_belief(model: Model) -> int:
    """The column of the chance of a class's first state."""
    return PLAYING + len(model.game.controls)


def _own_controls(model: Model) -> dict[int, Node]:
    """What stands for each of the slots that say what an agent holds."""
    names, inputs = list(model.game.controls), {}
    for entry, (name, _) in enumerate(model.controls):
        playing, slot = column(PLAYING + names.index(name)), holding_slot(model, entry)
        inputs[slot], inputs[slot + 1] = apply("le", playing, playing), playing  # 0 for a NaN
    return inputs


def _beliefs(known: Model) -> list[Node]:
    """By state: its chance, in the eyes of an agent who is in its class."""
    return [column(first_belief(known) + x) for x in observations_of(known).places.tolist()]


def _drift(
    known: Model, states: tuple[int, ...], beliefs: list[Node], rates: list[Node], span: Node
) -> Case:
    """b·exp(h(A + λ)), scaled to sum to 1, where h is the span.

    A has the rates of the unseen moves, less on its diagonal all that leaves each state. The shift
    λ only scales the result, and makes every term of the series positive.
    """
    pairs = zip(known.moves + known.signals, rates, strict=True)
    edges = [(edge, rate) for edge, rate in pairs if edge.source in states]
    leaving = {s: total(rate for edge, rate in edges if edge.source == s) for s in states}
    shift = reduce(partial(apply, "max"), leaving.values())
    unseen = [(edge, rate) for edge, rate in edges if appearance(known, edge) is None]
    series = {state: beliefs[state] for state in states}
    for order in range(_TERMS_OF_THE_SERIES, 0, -1):
        moved = {state: series[state] * (shift - leaving[state]) for state in states}
        for edge, rate in unseen:
            moved[edge.target] += series[edge.source] * rate
        series = {state: beliefs[state] + span * (1 / order) * moved[state] for state in states}
    weight = total(series.values())
    sound = apply("lt", weight, float("inf"))  # the rate of an empty state may be undefined
    after = [apply("select", sound, series[state] / weight, beliefs[state]) for state in states]
    return Case(dict(enumerate(after, first_belief(known))))


def _bayes(known: Model, beliefs: list[Node], rates: list[Node]) -> list[Case]:
    """The formula of `observations.posterior`, for each observation."""
    seen, cases = observations_of(known), []
    for first, last in zip(seen.starts[:-1], seen.starts[1:], strict=True):
        edges = seen.edges[first:last].tolist()
        chances = [ZERO] * len(known.alike[seen.targets[edges[0]]])
        if len(chances) == 1:  # it leaves no doubt
            cases.append(Case({}))
            continue
        for edge in edges:
            likelihood = apply("max", rates[edge], 0.0) + 1e-200
            chance = (beliefs[seen.sources[edge]] + 1e-30) * likelihood
            chances[seen.places[seen.targets[edge]]] += chance
        after = [chance / total(chances) for chance in chances]
        cases.append(Case(dict(enumerate(after, first_belief(known))), vectorised=False))
    return cases
