"""A rewrite changes a game's form, and remembers its author's names."""

from dataclasses import replace

import pytest

import meanfield
from meanfield import InputError, Outcome
from meanfield.game.rewriting import Rewrite

GAME = meanfield.scenario("sir-distancing")


def test_states_and_parameters_lead_back_to_the_authors():
    rewrite = Rewrite(GAME, "Trying")
    rewrite.split("town", {"north": 0.3, "south": 0.7}, "south")
    rewrite.split("mood", {"calm": 0.5, "wary": 0.5}, "calm")
    rewrite.vary({"a_i": {"north": 4, "south": 4}})
    game, names = rewrite.finish()
    states = [name.partition(".")[0] for name in game.state_names]
    assert game.focal == "S.south.calm"
    assert "I.north.wary" in game.state_names
    assert names == {"a_i_north": "a_i", "a_i_south": "a_i"}
    # Groups that differ in nothing behave as the whole does.
    split, whole = (meanfield.solve(one, "myopic") for one in (game, GAME.with_parameters(a_i=4)))
    summed = split.shares.T.groupby(list(states)).sum().T[list(GAME.state_names)]
    assert summed.to_numpy() == pytest.approx(whole.shares.to_numpy(), abs=1e-6)
    assert split.outcomes["value"] == pytest.approx(whole.outcomes["value"])


def test_an_error_is_in_the_authors_words():
    rewrite = Rewrite(replace(GAME, fields={**GAME.fields, "risk": "I"}), "Trying")
    rewrite.add_field("risk_by_town", "I + typo", stands_for="risk")
    with pytest.raises(InputError, match=r"^fields\.risk: Unknown name 'typo'"):
        rewrite.finish()


@pytest.mark.parametrize("name", ["old", "a_i_old", "met_by_old"])
def test_no_name_of_the_authors_is_taken(name):
    game = replace(GAME, parameters={**GAME.parameters, name: 1})
    with pytest.raises(InputError, match=f"Stratifying needs the name '{name}'"):
        meanfield.stratify(
            game, [[2, 1], [1, 2]], {"young": 1, "old": 1}, parameters={"a_i": [1, 2]}
        )


@pytest.mark.parametrize(
    ("changes", "unseen"),
    [
        ({}, True),
        ({"description": "The crowd (all of it) follows plan_1 of states.plan"}, True),
        ({"outcomes": {"care": Outcome("min", "ｃrowd (c, S)")}}, False),
        ({"sets": {"plan_1": "S, R"}}, False),
    ],
)
def test_formulas_and_not_words_decide_whether_a_split_is_unseen(changes, unseen):
    assert Rewrite(replace(GAME, **changes), "").can_split_unseen("plan", ["plan_1"]) == unseen
