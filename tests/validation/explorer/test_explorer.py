"""The explorer without a browser."""

import socket
import subprocess
import sys
from dataclasses import replace

import ipyvuetify
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import meanfield
import validation
from meanfield import InputError
from validation.cli import main
from validation.explorer.animation import Animation
from validation.explorer.pictures import Pictures
from validation.explorer.run import FRAMES, Run
from validation.explorer.server import listening
from validation.explorer.settings import opening
from validation.explorer.sliders import stops


@pytest.fixture(scope="module")
def solved():
    return opening(meanfield.scenario("sir-distancing"), "nash", 2000, 3)


def finished(solved):
    run = Run(solved)
    for _ in range(FRAMES):
        assert run.running
        run.step()
    assert not run.running
    return run


def test_a_run_is_the_replica_that_simulate_gives(solved):
    run = finished(solved)
    replica = abm.simulate(solved.equilibrium, 2000, 1, engine="mesa", seed=3, jobs=1)
    assert run.times[-1] == 100
    np.testing.assert_allclose(run.shares[-1], replica.paths[0, -1])
    assert run.outcomes["peak"] == replica.outcomes.peak[0]


def test_a_changed_entry_solves_the_changed_game(solved):
    settings = replace(solved.settings.with_parameter("mu", "1/5"), concept="myopic", n="3e2")
    changed = solved.changed(settings)
    expected = meanfield.solve(meanfield.scenario("sir-distancing", mu=0.2), "myopic")
    assert changed.equilibrium.outcomes["peak"] == pytest.approx(expected.outcomes["peak"])
    assert len(changed.population().people) == 300


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"mu": "-1"}}, "mu"),
        ({"parameters": {"mu": " "}}, "mu is empty. It began as '0.1'"),
        ({"parameters": {"mu": "nan"}}, "mu"),
        ({"parameters": {"beta": "open('x')"}}, "beta"),
        ({"n": "10"}, "nobody is infected"),
        ({"n": "2.5"}, "whole number"),
        ({"n": "1e9"}, "at most 100,000"),
        ({"seed": "-1"}, "seed"),
        ({"concept": "nsah"}, "nash"),
    ],
)
def test_a_bad_entry_is_explained(solved, change, message):
    with pytest.raises(InputError, match=message):
        solved.changed(replace(solved.settings, **change))


def test_the_default_size_starts_with_somebody_infected():
    rare = opening(meanfield.scenario("sir-distancing", i0=3e-4), "myopic", None, 0)
    assert rare.population().counts["I"] >= 1


@given(st.floats(1e-9, 1))
def test_a_slider_holds_the_value_and_keeps_within_the_bounds(i0):
    places = stops(meanfield.scenario("sir-distancing", i0=i0), "i0")
    assert i0 in places
    assert places == sorted(set(places))
    assert 0 == places[0] < places[-1] <= 1
    assert 5 < len(places) < 30


def test_only_a_number_gets_a_slider():
    game = meanfield.scenario("sirsd-followers", delta1="2e-3/2")
    assert 1 / 90 in stops(game, "gamma")
    assert stops(game, "delta1")
    assert min(stops(game, "v_d")) == -400
    assert stops(game, "share_optimisers") == []
    assert stops(meanfield.scenario("sirs-vaccination"), "beta") == []


@pytest.mark.parametrize("name", ["sirsd-followers", "network-sir", "sis-precaution"])
def test_every_picture_moves_with_the_run(name):
    run = Run(opening(meanfield.scenario(name), "myopic", 3000, 0))
    pictures = Pictures(run)
    first = pictures.now()
    assert pictures.now() == first
    for _ in range(10):
        run.step()
    assert all(png != first[picture] for picture, png in pictures.now().items())


def test_a_step_of_the_animation_brings_its_pictures_with_it():
    solved = opening(meanfield.scenario("sir-distancing"), "myopic", 300, 0)
    animation = Animation(solved, speed=lambda: 40)
    frames = [animation.frame]
    while animation.running:
        animation.step()
        frames.append(animation.frame)
    assert [frame.time for frame in frames] == pytest.approx([0, 40, 80, 100])
    assert frames[-1].images == Pictures(animation.run).now() != frames[0].images


def descendants(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from descendants(child)


def press_step(page):
    buttons = [part for part in descendants(page) if isinstance(part, ipyvuetify.Btn)]
    next(button for button in buttons if "Step" in button.children).click()


def test_an_error_during_a_run_is_shown_beside_the_pictures():
    class Lost(abm.Person):
        def step(self):
            self.move_to("Atlantis")

    page = validation.explore(meanfield.scenario("sir-distancing"), n=100, agent=Lost)
    press_step(page)
    texts = [part for part in descendants(page) if isinstance(part, str)]
    assert any("The run stopped" in text and "Atlantis" in text for text in texts)
    assert "outcome" in texts


def test_the_notebook_widget_steps_the_users_own_agents():
    moved = []

    class Diarist(abm.Person):
        def on_transition(self, event):
            moved.append(event.time)

    page = validation.explore(meanfield.scenario("sir-distancing"), n=5000, agent=Diarist)
    press_step(page)
    assert "t = 1 of 100" in list(descendants(page))
    assert 0 < max(moved) <= 1


def test_a_picture_that_fails_leaves_the_controls_and_the_other_pictures(monkeypatch):
    monkeypatch.setattr(meanfield.Equilibrium, "plot_policy", lambda *_: 1 / 0)
    page = validation.explore(meanfield.scenario("sir-distancing"), "myopic", n=100)
    press_step(page)
    parts = list(descendants(page))
    assert "t = 1 of 100" in parts
    assert any("policy could not be drawn. ZeroDivisionError" in p for p in parts if type(p) is str)
    assert len([part.attributes["alt"] for part in parts if getattr(part, "tag", "") == "img"]) == 2


def test_the_axis_fits_the_ode_and_grows_with_the_agents():
    game = meanfield.Game(
        infected="I",
        parameters={"horizon": 10},
        states={"health": {"S": 0.98, "I": 0.02}},
        transitions=[meanfield.Transition("I", "S", 0.1)],
    )
    run = Run(opening(game, "nash", 100, 0))
    (pictures := Pictures(run)).now()
    everybody, infected = pictures._made["curves"].axes
    assert everybody.get_ylim()[1] > 0.99
    assert 0.02 < infected.get_ylim()[1] < 0.03
    run.times.append(1.0), run.shares.append([0.9, 0.1])
    pictures.now()
    assert 0.1 < infected.get_ylim()[1] < 0.15


def test_a_taken_port_is_refused_if_it_was_asked_for(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["explore", "sir-distancing", "--no-browser", "--port", port]) == 2
    assert f"port {port}" in capsys.readouterr().err


def test_a_taken_usual_port_gives_way_to_a_free_one(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr("validation.explorer.server._USUAL_PORT", taken.getsockname()[1])
        with listening("127.0.0.1", None) as listener:
            assert listener.getsockname() != taken.getsockname()


def test_a_missing_extra_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "solara", None)
    assert main(["explore", "sir-distancing"]) == 2
    assert "[explore]" in capsys.readouterr().err


def test_the_help_does_not_import_the_explorer():
    command = [sys.executable, "-X", "importtime", "-m", "validation", "explore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--no-browser" in done.stdout
    assert "solara" not in done.stderr
    assert "validation.explorer" not in done.stderr


@pytest.mark.slow
def test_an_endemic_game_with_births_a_stock_and_stages_is_played_from_its_steady_state():
    game = meanfield.Game(
        infected="I",
        start="stationary",
        parameters={"horizon": 5, "mu": 0.005},
        states={"health": {"S": 0.5, "I": 0.1, "R": 0.4}},
        stocks={"W": 0.1},
        transitions=[
            meanfield.Transition("S", "I", "2 * I"),
            meanfield.Transition("I", "R", 1, stages=2),
        ],
        arrivals=[meanfield.Arrival("S", "mu"), meanfield.Arrival("W", "I")],
        departures=[meanfield.Departure("S, I, R", "mu"), meanfield.Departure("W", 1)],
    )
    animation = Animation(solved := opening(game, "nash", None, 0), speed=lambda: FRAMES)
    assert solved.settings.n == "5000"  # for ten cases, as I is about mu (R0 − 1) / beta = 0.0025
    animation.step()
    assert (animation.frame.time, animation.frame.problem) == (5, "")
    assert [about for png, about in animation.frame.images.values() if not png] == []
    assert sum(animation.run.shares[-1][:3]) * 5000 == pytest.approx(
        len(animation.run.population.agents)
    )


def test_a_game_with_an_event_is_refused_before_it_is_solved(monkeypatch):
    monkeypatch.setattr(meanfield, "solve", None)
    game = replace(meanfield.scenario("sir-distancing"), events={"cure": meanfield.Event(0.1)})
    with pytest.raises(InputError, match="public event"):
        opening(game, "nash", None, 0)
