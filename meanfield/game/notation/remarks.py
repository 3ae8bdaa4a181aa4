"""The parts of a game that are told in sentences: its event, graph, types, regulator and data."""

from collections.abc import Iterator

from meanfield.game.notation.formulas import Translator
from meanfield.game.notation.terms import (
    ONE,
    ZERO,
    Block,
    Call,
    Paragraph,
    Table,
    Term,
    Words,
    between,
    joined,
    paragraph,
)
from meanfield.game.notation.vocabulary import NEIGHBOURHOOD, indexed

STATISTICS = {
    "final": "the last value of ",
    "max": "the largest value of ",
    "min": "the smallest value of ",
    "argmax": "the time of the largest value of ",
    "argmin": "the time of the smallest value of ",
    "integral": "the integral over time of ",
}


def event(writer: Translator) -> Iterator[Block]:
    words = writer.words
    at = [axis.letter for axis in writer.indices.axes]
    for name, one in writer.game.events.items():
        value, symbol = indexed(words.value, *at), words.symbols[name]
        after = Call(indexed(words.symbols.fresh("UWJYZ"), *at), (words.symbols["t"],))
        yield paragraph(
            "Everybody sees the event when it comes. The equations hold with ",
            *(joined("=", [symbol, ZERO]), " before it, and with ", joined("=", [symbol, ONE])),
            *(" after it. Write ", after, " for the value just after an event at that time, in "),
            "the game that starts from the shares of that moment.",
        )
        if one.rate is not None:
            yield paragraph(
                *("It comes at the rate ", writer.formula(one.rate), ". So until then, the right "),
                "side of each value equation has the further term ",
                *(writer.formula(one.rate) * (after - value), "."),
            )
        else:
            chance = words.symbols.fresh("wvzθ")
            yield paragraph(
                *("It comes at these dates, or else never. With ", chance, " for a date's chance "),
                "over the chance that it has not come before, the value just before that date ",
                *("is ", chance * after + (ONE - chance) * value, "."),
            )
            rows = [list(map(writer.formula, pair)) for pair in one.dates or ()]
            yield Table(["date", "chance"], rows)


def static_graph(writer: Translator) -> Iterator[Block]:
    words, anybody = writer.words, writer.indices.view(writer.indices.everybody)
    axis = words.axis_named[NEIGHBOURHOOD]
    if words.has_degrees:  # how they mix decides who the neighbours are
        writer.used[words.mixing.plain] = None
    now, then = anybody.at[axis], writer.indices.index(axis, (), 1)
    yield paragraph(
        *("An agent keeps its neighbours, and ", now, " counts those of each kind. "),
        *(indexed(words.neighbours, anybody.at[0], now), " is how many are in the state "),
        *(anybody.at[0], ". ", indexed(words.drawn, *anybody.at), " is the chance of "),
        *(now, " at the start, when the neighbours' states are independent."),
        " In a sum over neighbours, an index with a prime is the neighbour's.",
    )
    yield paragraph(
        *(indexed(words.turnover, *anybody.at, then), " is the rate at which a neighbour's move "),
        *("turns ", now, " into ", then, ". It is the number of neighbours who can make that "),
        "move, times the mean rate of the move among agents of their kind, as they are met along "
        "an edge from the agent's own. A solution's notes say if that is only approximate, as it "
        "is with waning.",
    )
    if words.sight == "nothing":
        yield paragraph("An agent does not see ", now, ", so it makes one choice for them all.")


def types(writer: Translator) -> Iterator[Block]:
    for name, one in writer.game.types.items():
        axis = writer.indices.axes[writer.words.axis_named[name]]
        numbers = (joined("=", [Words(k), writer.formula(x)]) for k, x in one.numbers().items())
        yield paragraph(
            *("Each agent draws its type ", axis.letter, " once, and knows it. "),
            *(axis.distribution or "", f" is its {one.distribution} distribution, with "),
            *(joined(",", numbers), ". A share with this index is one among the agents of that "),
            "type. The solver takes each integral as a sum over ",
            f"{one.classes} classes." if one.classes else "classes, whose number it chooses.",
        )


def policy(writer: Translator) -> Iterator[Block]:
    for constraint in writer.game.constraints:
        limit = writer.condition(constraint)
        yield paragraph("A planner or a regulator must keep ", limit, " at all times.")
    if regulator := writer.game.regulator:
        yield paragraph(
            "Under the concept regulated, a regulator knows that the agents will play a Nash "
            "equilibrium. It maximises ",
            *(writer.formula(regulator.welfare), " times their welfare, plus the discounted "),
            *("integral of ", writer.formula(regulator.reward), "."),
        )
        for name, one in regulator.sets.items():
            bounds = between(*(writer.formula(x) for x in (one.min, name, one.max)))
            when: list[str | Term] = [" as a free function of time"]
            if one.changes_at is not None:
                times = [writer.formula(time) for time in one.changes_at]
                when = [", and may change it at ", joined(",", times)] if times else [" once"]
            yield paragraph("It sets ", bounds, *when, ".")


def outcomes(writer: Translator) -> Iterator[Block]:
    for name, outcome in writer.game.outcomes.items():
        parts: list[str | Term] = [f"{name} is the number of moves {outcome.quantity!r} per head"]
        if outcome.statistic != "moves":
            parts = [
                f"{name} is {STATISTICS[outcome.statistic]}",
                writer.formula(outcome.quantity),
            ]
        if outcome.since:
            parts += [" from the time ", writer.formula(outcome.since)]
        if outcome.until != "horizon":
            parts += [" up to the time ", writer.formula(outcome.until)]
        yield paragraph(*parts, ".")


def observations(writer: Translator) -> Iterator[Block]:
    for name, one in writer.game.observations.items():
        parts: list[str | Term] = [f"The data {name} have {one.noise} noise"]
        if one.spread is not None:
            parts += [" with the ", "size " if one.sd is None else "standard deviation "]
            parts.append(writer.formula(one.spread))
        parts.append(". Their mean is ")
        if one.reported != 1:
            parts += [writer.formula(one.reported), " times "]
        if one.moves is not None:
            parts.append(f"the number of moves {one.moves!r} since the row before.")
        else:
            parts.append("the number of agents times " if one.kind == "count" else "")
            parts += [writer.formula(getattr(one, one.kind)), "."]
        yield Paragraph(parts)
