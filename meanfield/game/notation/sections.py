"""The statement of a game, section by section."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, fields
from typing import Any

from meanfield.errors import InputError
from meanfield.game.combinations import parts_of
from meanfield.game.network import DEGREE
from meanfield.game.notation import remarks
from meanfield.game.notation.beliefs import beliefs, beliefs_differ
from meanfield.game.notation.definitions import Definitions, rules
from meanfield.game.notation.dynamics import Dynamics
from meanfield.game.notation.formulas import Translator
from meanfield.game.notation.symbols import Symbols
from meanfield.game.notation.terms import (
    ZERO,
    Block,
    Cell,
    Equation,
    Number,
    Paragraph,
    Section,
    Table,
    Term,
    joined,
    number,
    paragraph,
    signed,
)
from meanfield.game.notation.vocabulary import Vocabulary, indexed
from meanfield.game.time_table import TimeTable

_MOST_POINTS = 12  # of a table over time that is listed
# Whatever else a game states is named as left out, so a new part of the format is never lost.
_PRINTED = {
    "Game": "name description parameters states transitions controls fields rewards "
    "terminal_rewards outcomes sets infected hidden signals focal discount network constraints "
    "regulator events stocks arrivals departures start observations types",
    "Parameter": "value min max about",
    "Transition": "source target rate reward name stages flow",
    "Arrival": "target rate reward name",
    "Departure": "source rate reward name flow",
    "Network": "distribution degree exponent min_degree max_degree degrees shares assortativity "
    "edges binned sees",
    "Type": "distribution mean sd min max classes",
    "Regulator": "sets reward welfare",
    "Signal": "name rates",
    "Event": "rate dates",
    "Outcome": "statistic quantity until since",
}


def declined(why: str) -> Paragraph:
    return paragraph(f"The equations of this game are not printed. {why}")


def sections_of(words: Vocabulary) -> list[Section]:
    """The first has no title, and says what the game is about."""
    model = words.model
    opening = [paragraph(model.game.description)] if model.game.description else []
    try:
        if missing := sorted(set(_unprinted(model.authored))):
            raise InputError(f"They would have to leave out: {', '.join(missing)}.")
        stated = _stated(Translator(words))
    except (InputError, RecursionError) as error:
        why = str(error) if isinstance(error, InputError) else "They are nested too deeply."
        opening.append(declined(why))
        stated = []
    parameters = Section("Parameters", [_parameters(Translator(words))])
    return [Section("", opening), *(section for section in stated if section.blocks), parameters]


def _unprinted(record: Any) -> Iterator[str]:
    known = next((_PRINTED[k.__name__] for k in type(record).__mro__ if k.__name__ in _PRINTED), "")
    for field in fields(record) if known else ():
        value = getattr(record, field.name)
        if field.name not in known.split():
            if value and (field.default is MISSING or value != field.default):
                yield field.name
        elif isinstance(value, Mapping | tuple):
            for part in value if isinstance(value, tuple) else value.values():
                yield from _unprinted(part)
        else:
            yield from _unprinted(value)


def _stated(writer: Translator) -> list[Section]:
    dynamics, game = Dynamics(writer), writer.game
    forward, backward = list(_forward(writer, dynamics)), list(_backward(writer, dynamics))
    unsure = list(beliefs(writer, dynamics)) if game.hidden else []
    graph = (
        [*remarks.static_graph(writer), *dynamics.choices_unsure()] if writer.words.sight else []
    )
    types = list(remarks.types(writer))
    ends, fixed = list(_ends(writer, dynamics)), list(rules(writer))
    switches = [block for one in dynamics.switches if one.moves for block in one.defined()]
    event, policy = list(remarks.event(writer)), list(remarks.policy(writer))
    outcomes = [*remarks.outcomes(writer), *remarks.observations(writer)]
    defined = Definitions(writer)
    named: list[Block] = [*_degree(writer), *defined.equations, *fixed, *switches]
    if writer.divides_by_shares:
        named.append(paragraph("Zero divided by zero counts as zero."))
    return [
        Section("Forward equations", forward),
        Section("Value equations", backward),
        Section("The public event", event),
        Section("Beliefs", unsure),
        Section("The static graph", graph),
        Section("Types", types),
        Section("Definitions", named),
        Section("Starting and final conditions", ends),
        Section("Constraints and the regulator", policy),
        Section("Outcomes", outcomes),
        Section("Groups", [*_network(writer), *defined.tables()]),
    ]


def _forward(writer: Translator, dynamics: Dynamics) -> Iterator[Block]:
    words, (_, *groups) = writer.words, writer.indices.axes
    shares = [words.share(view) for view in dynamics.by_health()]
    parts: list[str | Term] = ["The shares of the population are ", *_listed(shares), "."]
    if words.game.is_open:
        parts.append(" Each is a count over the size of the population at the start.")
    if words.game.stocks:
        stocks = _listed([words.symbols[name] for name in words.game.stocks])
        parts += [" Stocks are not people. This game has ", *stocks, "."]
    for whole in dict.fromkeys(words.wholes.values()):
        stages = [words.symbols[part] for part, of in words.wholes.items() if of == whole]
        parts += [" The stages of ", words.symbols[whole], " are ", *_listed(stages), "."]
    if "flow" in parts_of(words.game):
        parts.append(" A flow is shared out among those who wait, at a rate that has a ceiling.")
    for place, axis in enumerate(groups, start=1):
        runs = f"runs over the {len(axis.labels)} labels of {axis.name}"
        stands = "is an agent's type" if axis.distribution else f"is {axis.name}"
        parts += [" The index ", axis.letter, f" {runs if place in words.sizes else stands}."]
    if words.game.controls:
        parts.append(" A control with a state as its index is what the agents in that state play.")
    if words.game.hidden and beliefs_differ(words):
        parts.append(" In hidden states they play differently, as the section on beliefs says.")
    yield Paragraph(parts)
    yield from dynamics.forward()


def _listed(terms: Sequence[Term]) -> list[str | Term]:
    links = ["", *[", "] * (len(terms) - 2), " and "]
    return [part for pair in zip(links, terms, strict=False) for part in pair]


def _backward(writer: Translator, dynamics: Dynamics) -> Iterator[Block]:
    value = indexed(writer.words.value, *(axis.letter for axis in writer.indices.axes))
    parts: list[str | Term] = [value, " is the payoff still to come for an agent in the state "]
    parts += [writer.indices.axes[0].letter, "."]
    if writer.words.model.decisions:
        parts.append(
            " A control without an index is the agent's own. In a Nash equilibrium, what is played "
            "in each state attains the maximum for that state. The other concepts keep the "
            "rates and the rewards, and choose the controls in another way."
        )
    if writer.game.events:
        parts.append(" Before the public event they change as the next section says.")
    yield Paragraph(parts)
    yield from dynamics.backward()
    if writer.game.is_open and (newcomers := list(dynamics.for_newcomers())):
        yield paragraph("All who are yet to arrive have this payoff, per head at the start:")
        yield from newcomers


def _ends(writer: Translator, dynamics: Dynamics) -> Iterator[Block]:
    model, value = writer.words.model, writer.words.value
    if writer.game.is_steady:
        yield paragraph(
            "The game starts in a steady state, in which no share and no agent's value changes. "
            "The values of that state are paid at the horizon. The search for it begins here:"
        )
        yield from dynamics.starting()
        return
    yield from dynamics.starting()
    if writer.game.start:
        yield paragraph("Every other state starts empty.")
    if model.is_endless:
        yield paragraph("The game has no end, and ", value, " stays bounded as time goes on.")
    elif writer.game.terminal_rewards:
        yield from dynamics.final()
    else:
        horizon = writer.words.symbols["horizon"]
        at_end = joined("=", [writer.words.symbols["t"], horizon])
        yield paragraph("At ", at_end, ", ", joined("=", [value, ZERO]), " in every state.")


def _degree(writer: Translator) -> Iterator[Equation]:
    network, classes = writer.game.network, writer.words.model.classes
    if network and classes and not writer.words.has_degrees:
        is_given = network.distribution == "regular" and network.degree is not None
        degree = network.degree if is_given else float(classes.degrees[0])
        yield Equation(writer.words.symbols[DEGREE], writer.formula(degree or 0.0))


def _network(writer: Translator) -> Iterator[Block]:
    words, network = writer.words, writer.game.network
    for axis, size in words.sizes.items():
        if size in writer.used:
            by = writer.indices.axes[axis].name
            yield paragraph(words.symbols[size], f" is the starting share by {by}.")
    if network is None or not words.has_degrees:
        return
    own, other = (writer.indices.index(-1, (), depth) for depth in (0, 1))
    parts: list[str | Term] = [indexed(words.mixing, own, other), " is the chance that a "]
    parts += ["neighbour of an agent with the degree ", own, " has the degree ", other, "."]
    if network.distribution == "poisson":
        mean = writer.formula(network.degree or 0.0)
        parts += [" The degrees follow a Poisson distribution with the mean ", mean]
    elif network.distribution == "power-law":
        exponent = writer.formula(network.exponent or 0.0)
        parts += [" The degrees follow a power law with the exponent ", exponent]
    yield Paragraph(parts if network.distribution == "table" else [*parts, ", cut as below."])


def _parameters(writer: Translator) -> Table:
    model, rows = writer.words.model, list[list[Cell]]()
    symbols = writer.words.symbols
    for name in writer.game.parameters:
        definition, node = writer.game.parameter(name), model.parameters[name]
        if isinstance(definition.value, TimeTable):
            rows.append([_named(symbols, name), _time_table(definition.value), definition.about])
            continue
        value = writer.formula(definition.value)
        if node.is_constant and not isinstance(signed(value)[1], Number):
            is_horizon = name == "horizon"  # which the model holds as a number even if it is inf
            value = joined("=", [value, number(model.horizon if is_horizon else node.value, 6)])
        rows.append([_named(symbols, name), value, definition.about])
    columns = 3 if any(row[-1] for row in rows) else 2
    return Table(["parameter", "value", "meaning"][:columns], [row[:columns] for row in rows])


def _named(symbols: Symbols, name: str) -> Paragraph:
    return paragraph(symbols[name], "" if symbols[name].plain == name else f" ({name})")


def _time_table(table: TimeTable) -> str:
    if len(table.times) > _MOST_POINTS:
        return (
            f"straight lines through the {len(table.times):,} rows of a table, from t = "
            f"{table.times[0]:g} to {table.times[-1]:g}, which the scenario holds"
        )
    points = (f"({t:.10g}, {x:.10g})" for t, x in zip(table.times, table.values, strict=True))
    return f"straight lines through (t, value) = {', '.join(points)}, and level beyond them"
