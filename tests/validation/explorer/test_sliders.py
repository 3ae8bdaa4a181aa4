"""Whatever the page offers must work."""

import pytest

import meanfield
from meanfield.game import model_of
from validation.explorer.pictures import Pictures
from validation.explorer.run import Run
from validation.explorer.settings import SIZE, Entry, checked_game, first_settings, opening
from validation.explorer.sliders import concepts_of, offered, stops, text_of

NAMES = [name for name in meanfield.scenario_names() if not meanfield.scenario(name).events]


def sliders(game, **entries):
    settings = first_settings(game, "nash", entries.pop("n", None), 0)
    for name, text in entries.items():
        settings = settings.with_parameter(name, text)
    return settings, offered(game, settings)


def test_a_slider_offers_what_the_other_settings_leave_room_for():
    _, found = sliders(meanfield.scenario("sirsd-followers"), n=200, share_reckless="0.7")
    assert max(found[Entry("share_followers")]) == 0.3
    assert max(found[Entry("d1")]) <= 0.25
    assert min(found[Entry("d2")]) >= 0.15
    assert found[Entry("i0")][:2] == (0, 0.003)  # 200 × 0.002 rounds to nobody
    assert min(found[SIZE]) * 0.005 >= 0.5
    assert 0 not in found[Entry("horizon")]


def test_a_stop_that_would_make_a_payoff_infinite_is_left_out():
    game = meanfield.scenario("sirs-vaccination")  # which pays -illness / mu at the horizon
    assert min(stops(game, "mu")) == 0 < min(sliders(game)[1][Entry("mu")])


def test_a_number_of_stages_moves_in_whole_steps():
    game = meanfield.Game(
        parameters={"horizon": 5, "n": 2},
        states={"health": {"I": 1, "R": 0}},
        transitions=[meanfield.Transition("I", "R", 1, stages="n")],
    )
    assert sliders(game)[1][Entry("n")] == tuple(range(1, 9))


def test_only_concepts_that_suit_the_game_are_offered():
    assert "regulated" in concepts_of(meanfield.scenario("contact-tax"))
    assert "regulated" not in concepts_of(meanfield.scenario("sir-distancing"))
    assert sorted(concepts_of(meanfield.scenario("testing"))) == ["myopic", "nash"]


def test_every_built_in_parameter_has_a_meaning():
    for game in map(meanfield.scenario, meanfield.scenario_names()):
        for name in game.parameters:
            assert len(game.parameter(name).about.partition("(")[0].split()) > 1, (game.name, name)


@pytest.mark.slow
@pytest.mark.parametrize("family", sorted({name.partition("-")[0] for name in NAMES}))
def test_every_stop_that_is_offered_is_accepted(family):
    """`python -m benchmarks explorer` also solves and draws them, which takes minutes."""
    checked = set()  # the settings of sirsd are one game, and share most of their sliders
    for name in (name for name in NAMES if name.partition("-")[0] == family):
        game = meanfield.scenario(name)
        settings, found = sliders(game)
        assert len(found[SIZE]) > 1
        for entry, places in found.items() - checked:
            for place in places:
                changed = checked_game(
                    game, settings.with_entry(entry, text_of(game, entry, place))
                )
                assert entry == SIZE or model_of(changed).parameters[entry.name].value == place
        checked |= found.items() if family == "sirsd" else set()


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 7, 12])
def test_a_slider_that_changes_the_states_can_be_drawn(degree):
    game = meanfield.scenario("network-seir-poisson")
    assert degree in stops(game, "degree")
    solved = opening(game.with_parameters(degree=degree), "myopic", None, 0)
    assert [about for png, about in Pictures(Run(solved)).now().values() if not png] == []
