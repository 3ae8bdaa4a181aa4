"""The table of observations: what it accepts, and that nothing else depends on it."""

import pickle
from dataclasses import replace

import pytest

from meanfield import InputError, Observation, solve
from meanfield.files.scenarios import read_toml

GAME = """
[parameters]
horizon = 10
seen = 0.4
[states.health]
S = 0.9
I = 0.1
[[transitions]]
name = "falling ill"
from = "S"
to = "I"
rate = "I"
"""


def observed(table):
    return read_toml(f"{GAME}[observations.cases]\n{table}")


def test_every_key_survives_a_file_and_a_pickle():
    game = observed(
        'moves = "falling ill"\nreported = "seen"\nnoise = "Negative_Binomial"\nsize = 3\n'
        'column = "new cases"\ncumulative = false\n'
        'where = { "a region" = ["North", "South"], year = 2021, checked = true }'
    )
    assert game.observations["cases"].noise == "negative binomial"
    assert game.observations["cases"].where["a region"] == ("North", "South")
    assert read_toml(game.to_toml()) == game == pickle.loads(pickle.dumps(game))


def test_a_solution_does_not_depend_on_what_is_observed():
    game = observed('count = "I"')
    assert game.observations["cases"] == Observation(count="I", noise="poisson")
    assert solve(game).shares.equals(solve(replace(game, observations={})).shares)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("reported = 0.5", "exactly one of"),
        ('count = "I"\nlevel = "I"', "exactly one of"),
        ('moves = "fall ill"', "Did you mean 'falling ill'"),
        ('count = "J"', "Unknown name 'J'"),
        ('count = "I"\nreported = "S"', "not on the population"),
        ('count = "I"\nnoise = "normal"', "needs `sd`"),
        ('count = "I"\nnoise = "poisson"\nsize = 3', "belongs to negative binomial"),
        ('count = "I"\nnoise = "gaussian"', "Unknown noise"),
        ('level = "I"', "give its noise"),
        ('count = "I"\ncumulative = true', "Only moves"),
        ('count = "I"\nwhere = "North"', "a table such as"),
        ('count = "I"\nreport = 1', "Did you mean 'reported'"),
    ],
)
def test_a_mistake_is_named_with_its_series(table, message):
    with pytest.raises(InputError, match=f"observations.cases.*{message}"):
        observed(table)
