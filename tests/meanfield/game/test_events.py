"""How an event is written, and the mistakes that are refused at once."""

import pickle

import pytest

from meanfield import InputError, scenario, stratify
from meanfield.files.scenarios import read_toml
from meanfield.game import model_of
from meanfield.game.dating import listed_dates

GAME = """
{top}
[parameters]
horizon = {horizon}
late = 8
faster = "1 + storm"

[states]
A = {start}
B = 0

[events.storm]
{event}

[[transitions]]
from = "A"
to = "B"
rate = "faster"
{more}
"""


def written(event="rate = 0.1", top="", horizon=10, start=1, more=""):
    return read_toml(GAME.format(event=event, top=top, horizon=horizon, start=start, more=more))


@pytest.mark.parametrize(
    "dates",
    [
        "dates = { 2.5 = 0.25, 8 = 0.5 }",
        'dates = { late = "1/2", "2.5" = 0.25 }',
        'dates = [[8, 0.25], [2.5, 0.25], ["late", 0.25], [5, 0], [10, 0.1]]',
        "[events.storm.dates]\n2.5 = 0.25\n8 = 0.5",
    ],
)
def test_dates_may_be_written_in_several_ways(dates):
    game = written(dates)
    assert [x.tolist() for x in listed_dates(model_of(game))] == [[2.5, 8], [0.25, 0.5]]
    assert read_toml(game.to_toml()) == game == pickle.loads(pickle.dumps(game))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"event": ""}, "either a rate"),
        ({"event": "rate = 1\ndates = { 1 = 1 }"}, "either a rate"),
        ({"event": "hazard = 1"}, "Unknown key 'hazard'"),
        ({"event": "rate = -1"}, "events.storm.rate: This is -1"),
        ({"event": 'rate = "5 - t"'}, "not negative"),
        ({"event": 'rate = "B"'}, "not on the population"),
        ({"event": 'rate = "faster"'}, "cannot depend on the event itself"),
        ({"event": "dates = [1, 2]"}, "each date with its chance"),
        ({"event": "dates = { 1 = 0.7, 2 = 0.4 }"}, "sum to 1.1"),
        ({"event": "dates = { -1 = 0.5 }"}, "must not be negative"),
        ({"event": "dates = { t = 0.5 }"}, "cannot change with time"),
        ({"event": f"dates = {[[day, 0] for day in range(201)]}"}, "limit of 200"),
        ({"more": "[events.flood]\nrate = 1"}, "one event"),
        ({"more": '[fields]\nstorm = "A"'}, "used for two things"),
        ({"more": '[outcomes]\ndate = { final = "A" }'}, "reports this name itself"),
        ({"start": '"1 - storm"'}, "Take t and storm out"),
        ({"top": "discount = 0.1", "horizon": "inf"}, "cannot combine"),
        ({"top": 'hidden = ["A, B"]'}, "cannot combine"),
        ({"top": 'constraints = ["B <= 1"]'}, "cannot combine"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        written(**changes)


def test_a_rewrite_keeps_the_event_and_the_parameters_of_its_hazard():
    game = scenario("sir-awaiting-vaccine")
    aged = stratify(game, [[2, 1], [1, 1]], [0.5, 0.5])
    assert aged.events == game.events
    assert {"trials", "approval"} <= aged.parameters.keys()
