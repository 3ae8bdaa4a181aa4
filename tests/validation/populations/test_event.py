"""The verdicts in a game with a public event."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import meanfield
import validation
from meanfield import Choice, Event, Game, InputError, Transition

QUIET = {"engine": "compiled", "jobs": 1}


@pytest.fixture(scope="module")
def stormy(guessing_game):
    """The guessing game, in which a storm at t = 1 may triple the rate of falling ill."""
    return replace(
        guessing_game,
        parameters={"horizon": 2, "force": 2, "rate": "1 + force * storm"},
        events={"storm": Event(dates={1: 0.5})},
    )


@pytest.fixture(scope="module")
def solved(stormy):
    return meanfield.solve(stormy)


def ill(time, storm):
    return -math.expm1(-time - 2 * storm * max(time - 1, 0))


def sheltering(event):
    """Nobody affects anybody. A shelter takes time to reach, and pays only after the storm."""
    return Game(
        parameters={"horizon": 2},
        states={"health": {"out": 1, "sheltered": 0}},
        events={"storm": event},
        discount=0.3,
        controls={"haste": {"out": Choice(0, 5)}},
        transitions=[Transition("out", "sheltered", "haste")],
        rewards={"out": "-haste**2 / 2 - 4 * storm"},
    )


def test_watching_the_counts_saves_their_variance_given_the_date(solved):
    found = validation.deviate(solved, 51, 600, **QUIET)
    saved = quad(lambda t: np.mean([ill(t, s) * (1 - ill(t, s)) for s in (0, 1)]), 0, 2)[0] / 50
    assert abs(found.gain - saved) < 4 * found.gain_se
    assert abs(found.upper_bound - saved) < 4 * found.upper_bound_se


@pytest.mark.parametrize(
    "event",
    [
        Event(dates={0: 0.1, 0.5: 0.3, 1: 0.3}),
        pytest.param(Event(dates={0.5: 0.5, 1: 0.5}), marks=pytest.mark.slow),
        pytest.param(Event("0.5 + t"), marks=pytest.mark.slow),
    ],
)
def test_the_clairvoyant_gains_nothing_from_knowing_the_date(event):
    found = meanfield.solve(sheltering(event))
    assert found.given(1).exploitability > 0.01  # which is what foresight would be worth
    deviation = validation.deviate(found, 10, 40, **QUIET)
    assert abs(deviation.upper_bound) < 1e-6
    assert deviation.value == pytest.approx(found.outcomes["value"], abs=1e-3)


@pytest.mark.slow
def test_no_deviation_gains_more_than_one_who_cannot_foresee():
    """If any did foresee, its mean would lie above the certificate's."""
    lazy = meanfield.score(sheltering(Event(dates={0.5: 0.3, 1: 0.3})), {"haste": 0.2})
    found = validation.deviate(lazy, 10, 1000, **QUIET)
    assert found.gain_se < 0.05 * lazy.exploitability
    assert abs(found.gain - lazy.exploitability) < 4 * found.gain_se
    assert found.upper_bound == pytest.approx(found.gain, rel=1e-4)


def test_convergence_is_judged_given_the_date(solved):
    sizes = [100, 1000, 10_000]
    found = validation.converge(solved, sizes, 300, **QUIET)
    assert found.verdict == "pass"
    by_date = found.outcomes[found.outcomes.n == 10_000].groupby("date")["ill"].mean()
    assert dict(by_date) == pytest.approx({1: ill(2, 1), math.inf: ill(2, 0)}, abs=2e-3)
    weaker = solved.game.with_parameters(force=1.5)
    assert validation.converge(solved, sizes, 300, game=weaker, **QUIET).verdict != "pass"


@pytest.mark.slow
def test_the_built_in_game_passes_and_a_policy_that_expects_no_vaccine_fails():
    game = meanfield.scenario("sir-awaiting-vaccine")
    game = replace(game, events={"vaccine": Event(dates={40: 0.4, 80: 0.4})})
    assert validation.validate(meanfield.solve(game), **QUIET).verdict == "pass"
    unaware = meanfield.solve(replace(game, events={"vaccine": Event(rate=0)}))
    found = validation.validate(meanfield.score(game, unaware.policy), **QUIET)
    assert (found.convergence.verdict, found.deviation.verdict) == ("pass", "fail")


@pytest.mark.slow
def test_a_study_is_saved_and_opens_whole(stormy, solved, epinash, tmp_path):
    (path := tmp_path / "stormy.toml").write_text(stormy.to_toml(), encoding="utf-8")
    status, reply, _ = epinash("validate", path, "--jobs", 1, "--out", tmp_path / "out", "--json")
    assert (status, reply["verdict"]) == (0, "pass")
    assert (tmp_path / "out" / "by_date.csv").read_text().splitlines()[-1].startswith("inf,0.5,")
    opened = validation.load(tmp_path / "out").equilibrium
    assert dict(opened.given(0.3).outcomes) == pytest.approx(dict(solved.given(0.3).outcomes))


def test_what_cannot_heed_the_event_refuses_it(solved):
    with pytest.raises(InputError, match="cannot combine a public event"):
        validation.sufficient_size(solved, "ill", 0.01)
    with pytest.raises(InputError, match="cannot combine a public event"):
        validation.validate(solved, graph="static")


def test_a_verdict_says_that_it_cannot_see_other_odds_of_the_event(solved):
    likelier = replace(solved.game, events={"storm": Event(dates={1: 0.9})})
    stronger = solved.game.with_parameters(force=3)
    for game, is_said in ((likelier, True), (stronger, False)):
        reason = validation.converge(solved, [50, 100, 200], 8, game=game, **QUIET).reason
        assert ("at other times than the policy expects" in reason) == is_said


def test_an_event_that_is_sure_at_the_start_leaves_nothing_to_gain():
    found = meanfield.solve(sheltering(Event(dates={0: 1})))
    assert abs(validation.deviate(found, 10, 8, **QUIET).upper_bound) < 1e-6
