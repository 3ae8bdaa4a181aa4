"""Erlang waiting times, as a chain of stages that are each left at `stages` times the rate.

Several transitions with stages out of one state share the chain. The wait then has the mean
1 / (the sum of their rates), and ends in each in proportion to its rate.
"""

from dataclasses import replace

from meanfield.errors import InputError
from meanfield.game import limits
from meanfield.game.description import Description
from meanfield.game.expansion import Expander
from meanfield.game.moves import NEXT_STAGE, key_of, name_of
from meanfield.game.parts import Transition
from meanfield.game.rewriting import Rewrite, Rewritten
from meanfield.game.states import StateSpace
from meanfield.game.syntax import located
from meanfield.symbolic.layout import lay_out


def with_stages(game: Description) -> Rewritten[Description]:
    if all(one.stages == 1 for one in game.transitions):
        return Rewritten(game, {})
    space = StateSpace(game.states, game.sets, stocks=list(game.stocks) if game.is_open else None)
    number_of = Expander(game, space, {}, lay_out(len(space), 0)).number
    rewrite, stages = Rewrite(game, "A wait in stages"), dict[str, list[str]]()
    transitions, chains = list(game.transitions), []
    for number, one in enumerate(game.transitions):
        with located(key := key_of(number + 1, one)):
            transitions[number] = one = replace(one, stages=1)
            if (count := _checked(number_of(key, game.transitions[number].stages))) == 1:
                continue
            terms = _terms_by_label(one, space)
            for label in terms:
                if label not in stages:
                    stages[label] = rewrite.subdivide(label, count)
                elif len(stages[label]) != count:
                    raise InputError(
                        f"An earlier transition gives {label} {len(stages[label])} stages. Use the "
                        "same number, or put the other wait in a state of its own."
                    )
        faster = replace(one, rate=f"{count} * ({one.rate})", name=name_of(one))
        last = (f"{term}.{stages[label][-1]}" for label in terms for term in terms[label])
        transitions[number] = replace(faster, source=", ".join(last))
        step = replace(faster, reward=0.0, name=NEXT_STAGE)
        chains += [
            replace(step, source=", ".join(f"{term}.{here}" for term in terms[label]), target=there)
            for label in terms
            for here, there in zip(stages[label], stages[label][1:], strict=False)
        ]
    return rewrite.finish(transitions=transitions + chains, keep_unused=True)


def _checked(count: float) -> int:
    if not (count.is_integer() and 1 <= count <= limits.STAGES):
        raise InputError(
            f"stages is {count:g}. It must be a whole number from 1 to {limits.STAGES}."
        )
    return int(count)


def _terms_by_label(transition: Transition, space: StateSpace) -> dict[str, list[str]]:
    """The labels that the transition leaves, each with the states in which it does."""
    if transition.flow is not None:
        raise InputError("A flow has no waiting time of its own. Drop 'stages', or give a rate.")
    if any(state in space.stocks for state in space.select(transition.source)):
        raise InputError(
            "Only people wait in stages. For a stock, write k stocks in a row, each of which is "
            "left at k times the rate."
        )
    terms: dict[str, list[str]] = {}
    for source in space.select_people(transition.source):
        pairs = zip(
            space.cells[source], space.cells[space.moved(source, transition.target)], strict=True
        )
        if left := next((old for old, new in pairs if old != new), None):
            terms.setdefault(left, []).append(space.names[source])
    if not terms:
        raise InputError("This leads back to where it starts. Change 'from' or 'to'.")
    return terms
