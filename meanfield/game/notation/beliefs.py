"""What an agent believes, in a game in which some states look alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from meanfield.game.notation.dynamics import Dynamics
from meanfield.game.notation.formulas import Translator
from meanfield.game.notation.indices import State, View
from meanfield.game.notation.terms import Block, Equation, Slope, Term, Words, added, paragraph
from meanfield.game.notation.vocabulary import Vocabulary, indexed


def _is_unseen(words: Vocabulary, source: State, target: State) -> bool:
    return source[1:] == target[1:] and target[0] in words.alike[source]


def beliefs_differ(words: Vocabulary) -> bool:
    """Whether agents in the same hidden states may have seen different things."""
    pairs = ((state, move.after(state)) for move in words.moves for state in move.sources)
    entries = (len(words.alike[to]) > 1 and not _is_unseen(words, at, to) for at, to in pairs)
    return bool(words.game.signals) or any(entries)


def beliefs(writer: Translator, dynamics: Dynamics) -> Iterator[Block]:
    words, belief = writer.words, writer.words.belief
    hidden = [
        view._replace(own=frozenset())
        for view in dynamics.alike_in_choice()
        if len(dynamics.look_alikes(view)) > 1
    ]
    selections = "; nor ".join(words.game.hidden)
    yield paragraph(
        f"An agent cannot tell these states apart: {selections}. It gives each the chance ",
        *(belief, ", and makes one choice for them all."),
    )
    yield from dynamics.choices_unsure()
    if not beliefs_differ(words):
        yield paragraph("All who are in these states have seen the same, so they believe the same:")
        for view in hidden:
            chance = words.share(view) / added(map(words.share, dynamics.look_alikes(view)))
            yield Equation(indexed(belief, *view.at), chance, writer.indices.where(view))
        return
    noticed = words.symbols.fresh("eνr")
    yield paragraph(
        *(
            "Each agent has a belief of its own, which starts at the starting shares. With ",
            noticed,
        ),
        " for the rate of all that it would notice, the belief moves as follows while it notices "
        "nothing.",
    )
    for view in hidden:
        seen = [_rate(writer, view, lambda at, to: not _is_unseen(words, at, to))]
        seen += [dynamics.by_state(signal.rates, view) for signal in words.game.signals]
        yield Equation(indexed(noticed, *view.at), added(seen), writer.indices.where(view))
    for view in hidden:
        alike, chance = dynamics.look_alikes(view), indexed(belief, *view.at)
        expected = added(indexed(belief, *one.at) * indexed(noticed, *one.at) for one in alike)
        unseen = added(_unseen(writer, one, view) - _unseen(writer, view, one) for one in alike)
        slope = unseen - chance * (indexed(noticed, *view.at) - expected)
        yield Equation(Slope(chance), slope, writer.indices.where(view))
    for signal in words.game.signals:
        yield paragraph(
            *(indexed(belief, Words(signal.name)), " is the belief just after that signal: each "),
            "chance times the signal's rate in that state, scaled so that they sum to 1.",
        )
    yield paragraph(
        "After a move that the agent notices, it updates in the same way by the rates of the moves "
        "that could have brought it there. In hidden states, the controls and ",
        *(words.value, " depend on the belief as well as on the time, and the derivative of "),
        *(words.value, " follows the belief as it moves. In the forward equations and in sums "),
        "over others, a term with such a control stands for its mean over those in that state.",
    )


def _rate(writer: Translator, view: View, counts: Callable[[State, State], bool]) -> Term:
    """The rate of all moves whose source and target count."""
    return added(
        writer.indices.within(
            view,
            {state for state in move.sources if counts(state, move.after(state))},
            partial(writer.formula, move.rate),
        )
        for move in writer.words.moves
    )


def _unseen(writer: Translator, source: View, target: View) -> Term:
    """The chance that flows from one hidden state to another."""
    rate = _rate(writer, source, lambda at, to: to == (target.health, *at[1:]))
    return rate * indexed(writer.words.belief, *source.at)
