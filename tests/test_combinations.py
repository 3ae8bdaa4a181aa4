"""Every pair of a game's parts, and every part with every use, works or is refused by the table."""

from dataclasses import replace
from functools import cache, reduce
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest

import abm
import meanfield
import validation
from meanfield import (
    Arrival,
    Choice,
    Departure,
    Event,
    Game,
    InputError,
    Instrument,
    Network,
    Observation,
    Outcome,
    Regulator,
    Signal,
    TimeTable,
    Transition,
    Type,
)
from meanfield.game import combinations as table

PAGE = Path(__file__).parents[1] / "docs" / "combinations.md"


def plain():
    """The arguments of a small game. U is a second kind of the susceptible, for hiding."""
    return {
        "parameters": {"horizon": 6, "beta": 1.2, "tax": 0},
        "states": {"health": {"S": 0.8, "U": 0.1, "I": 0.1, "R": 0}},
        "infected": "I",
        "discount": 0.5,
        "fields": {"met": "I", "risk": "beta * a * met"},
        "controls": {"a": {"S, U": Choice(0.2, 1)}},
        "transitions": [
            Transition("S", "I", "risk", -1, "infection"),
            Transition("U", "R", 0.3),
            Transition("I", "R", 0.5),
        ],
        "rewards": {"S, U": "-(1 - a)**2 - tax * a"},
        "outcomes": {"ill": Outcome("final", "I", 3)},
        "observations": {"cases": Observation(moves="infection")},
        "regulator": Regulator({"tax": Instrument(0, 0.2, [])}),
    }


def adding(**more):
    def add(game):
        empty = {key: type(item)() for key, item in more.items()}
        joined = {
            key: (empty | game)[key] | item if isinstance(item, dict) else game.get(key, []) + item
            for key, item in more.items()
        }
        return game | joined

    return add


def setting(**changes):
    return lambda game: game | changes


def scaling(factor, add):
    return lambda game: adding(fields={"risk": f"{factor} * {game['fields']['risk']}"})(add(game))


def with_stages(game):
    first, second, recovery, *rest = game["transitions"]
    return game | {"transitions": [first, second, replace(recovery, stages=2), *rest]}


def on_network(sees):
    def add(game):
        network = game.get("network") if sees is None else Network(degree=3, sees=sees)
        game = adding(fields={"met": "neighbours(I) / 3"})(game)
        return game | {"network": network or Network(degree=3)}

    return add


def endemic(game):
    cycle = [Transition("R", "S", 0.4), Transition("R", "U", 0.1)]
    births = [Arrival("S", 0.02)] * ("departures" in game)
    return adding(transitions=cycle, arrivals=births)(game) | {"start": "stationary"}


def with_signals(game):
    return game | {"hidden": ["S, U"], "signals": [Signal("test", {"U": 0.3})]}


ADD = {
    "open": adding(departures=[Departure("I", 0.1, reward=-1)]),
    "arrivals": adding(arrivals=[Arrival("S", 0.05)], departures=[Departure("S, U, I, R", 0.05)]),
    "stages": with_stages,
    "flow": adding(transitions=[Transition("S", "R", flow=0.002)]),
    "counted moves": adding(outcomes={"cases": Outcome("moves", "infection", 4, 1)}),
    "types": scaling("x", adding(types={"x": Type("uniform", min=0.8, max=1.2, classes=3)})),
    "table": scaling("s", adding(parameters={"s": TimeTable([0, 2, 4], [1, 0.8, 1])})),
    "hidden": setting(hidden=["S, U"]),
    "differing beliefs": with_signals,
    "network": on_network(None),
    "sight": on_network("neighbours"),
    "no horizon": adding(parameters={"horizon": "inf"}),
    "constraints": setting(constraints=["I <= 0.9"]),
    "steady state": endemic,
    "event": scaling("(1 + 0.3 * news)", adding(events={"news": Event(dates={2: 0.5})})),
}
# What else a game has, if it has this part.
IMPLIED = {"arrivals": ["open"], "differing beliefs": ["hidden"], "sight": ["network"]}


def game_with(*parts):
    return Game(**reduce(lambda game, part: ADD[part](game), parts, plain()))


@cache
def solved(*parts):
    return meanfield.solve(game_with(*parts))


def networked(part):
    return solved(part) if part in ("network", "sight") else solved(part, "network")


def by_concept(concept):
    return lambda part: meanfield.solve(game_with(part), concept).outcomes["welfare"]


def with_planners_cost(part):
    game = game_with(part)
    costly = replace(game, parameters={**game.parameters, "planner_cost": 1})
    return meanfield.solve(costly, "optimum").outcomes["welfare"]


def stratified(part):
    game = meanfield.stratify(game_with(part), [[2, 1], [1, 2]], {"young": 1, "old": 1})
    return meanfield.solve(game, "myopic").outcomes["welfare"]


def one_run(part):
    kind = abm.GraphPopulation if part == "sight" else abm.Population
    model = kind(solved(part), 40)
    model.step()
    return model.now


# Each gives a number.
USE = {
    **{
        name: by_concept(name)
        for name in ("nash", "myopic", "internalised", "optimum", "regulated")
    },
    "exact": lambda part: meanfield.exact(solved(part), 6).value,
    "counts": lambda part: meanfield.approximate(solved(part), 1000).to_frame()["sd"].max(),
    "recording times": lambda part: solved(part).moves([0, 1.234, 3])["share"].sum(),
    "groups": lambda part: meanfield.by_group(
        networked(part) if part == "sight" else solved(part, "types")
    )["welfare"].sum(),
    "stratify": stratified,
    "fixed graph": lambda part: abm.simulate(networked(part), 60, 2, graph="static", jobs=1).events,
    "annealed": lambda part: meanfield.reproduction_number(solved(part)).iloc[0],
    "data": lambda part: validation.observe(solved(part), 200, [1, 2, 3])["cases"].sum(),
    "planner's cost": with_planners_cost,
    "start": lambda part: meanfield.solve(game_with(part), start={"a[S]": 0.9}).outcomes["welfare"],
    "one run": one_run,
}
# What else these trials of a use involve.
IMPLIED |= {
    "exact": ["counts"],
    "fixed graph": ["network"],
    "annealed": ["groups"],
    "data": ["annealed"],
    "planner's cost": ["optimum"],
}


def is_refused(*names):
    present = {*names, *(more for name in names for more in IMPLIED.get(name, []))}
    return any(set(pair) <= present for pair in table.REFUSED)


def cases(pairs, refused):
    return [pytest.param(*p, id=" + ".join(p)) for p in pairs if is_refused(*p) == refused]


def test_every_part_and_use_is_tried():
    assert (ADD.keys(), USE.keys()) == (table.PARTS.keys(), table.USES.keys())
    for part in ADD:
        assert set(table.parts_of(game_with(part))) == {part, *IMPLIED.get(part, [])}


@pytest.mark.parametrize(("one", "other"), cases(combinations(ADD, 2), refused=True))
def test_parts_that_do_not_combine_are_refused_at_once(one, other):
    with pytest.raises(InputError, match="epinash cannot combine"):
        game_with(one, other)


@pytest.mark.slow
@pytest.mark.parametrize(("one", "other"), cases(combinations(ADD, 2), refused=False))
def test_other_parts_are_solved_and_played_together(one, other):
    found = solved(one, other)
    assert found.exploitability < 1e-3 * found.stake
    runs = abm.simulate(found, n := 2_000, 30, jobs=1).summary
    for name in found.outcomes.keys() & {"ill", "cases", "welfare"}:
        expected, row = found.outcomes[name], runs.loc[name]
        assert row["mean"] == pytest.approx(expected, abs=4.5 * row["se"] + 3 / n), name


@pytest.mark.slow
@pytest.mark.parametrize(("part", "use"), cases(product(ADD, USE), refused=True))
def test_uses_that_do_not_suit_a_part_are_refused(part, use):
    with pytest.raises(InputError, match="epinash cannot combine"):
        USE[use](part)


@pytest.mark.slow
@pytest.mark.parametrize(("part", "use"), cases(product(ADD, USE), refused=False))
def test_other_uses_give_a_number(part, use):
    assert np.isfinite(USE[use](part))


def rows():
    """The table, with a row for each reason."""
    words, by_reason = {name: part.words for name, part in table.PARTS.items()} | table.USES, {}
    for (one, other), reason in table.REFUSED.items():
        by_reason.setdefault((words[one], reason), []).append(words[other])
    ordered = sorted(by_reason.items(), key=lambda row: list(words.values()).index(row[0][0]))
    return "".join(f"| {one} | {'; '.join(rest)} | {why} |\n" for (one, why), rest in ordered)


def test_the_manual_shows_the_table():
    assert PAGE.read_text(encoding="utf-8").endswith(f"|---|---|---|\n{rows()}"), "Run this file."


if __name__ == "__main__":
    opening = PAGE.read_text(encoding="utf-8").partition("|---|---|---|\n")
    PAGE.write_text("".join([*opening[:2], rows()]), encoding="utf-8")
