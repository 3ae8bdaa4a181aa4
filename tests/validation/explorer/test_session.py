"""What the buttons and the entries do, in any order and at any moment."""

import threading

import ipyvuetify
import pytest

import meanfield
import validation
from validation.explorer import session as sessions
from validation.explorer import settings
from validation.explorer.following import follow
from validation.explorer.pictures import Pictures
from validation.explorer.run import Run
from validation.explorer.session import Session
from validation.explorer.settings import CONCEPT, SEED, SIZE, Entry, opening
from validation.explorer.table import rows_of

BETA, MU, I0 = map(Entry, ("beta", "mu", "i0"))


@pytest.fixture(scope="module")
def solved():
    return opening(meanfield.scenario("sir-distancing"), "myopic", 200, 0)


@pytest.fixture
def session(solved, monkeypatch):
    """One that draws nothing and never waits."""
    monkeypatch.setattr(Pictures, "now", lambda _: {})
    monkeypatch.setattr(sessions, "offered", lambda *_: {})
    monkeypatch.setattr(sessions, "_SETTLING", 0)
    monkeypatch.setattr(sessions, "_BETWEEN_FRAMES", 0)
    return Session(solved)


def test_reset_during_the_last_frame_leaves_a_run_that_can_be_played(session):
    session.speed, ending = 100, session.animation
    ending._pictures.now = lambda: session.reset() or {}
    session.play()
    session.wait()
    assert not ending.running
    assert (session.animation.frame.time, session.animation.running) == (0, True)
    assert not session.playing


@pytest.mark.parametrize(("button", "time"), [(Session.play, 100), (Session.step, 25)])
def test_a_press_during_a_solve_goes_to_the_new_run(session, monkeypatch, button, time):
    pressed = threading.Event()
    monkeypatch.setattr(sessions, "follow", lambda *given: pressed.wait() and follow(*given))
    session.speed, old = 25, session.animation
    session.enter(SEED, "5")
    assert session.solving
    button(session)
    pressed.set()
    session.wait()
    assert (old.frame.time, session.animation.frame.time) == (0, pytest.approx(time))
    assert session.solved.settings.seed == "5"


def test_a_wrong_entry_is_marked_and_blocks_no_other(session):
    for entry, text in [(MU, "-1"), (BETA, "0.05")]:
        session.enter(entry, text)
        session.wait()
        assert list(session.problems) == [MU]
    assert session.solved.settings.parameters == {"beta": "0.05"}
    session.enter(MU, "0.1")
    session.wait()
    assert not session.problems


def test_one_entry_can_put_another_right(solved):
    assert "nobody is infected" in follow(solved, {I0: "0.001"})[1][I0]
    found, problems = follow(solved, {I0: "0.001", MU: "?", SIZE: "1000"})
    assert list(problems) == [MU]
    assert found.population().counts["I"] == 1


def test_the_entry_that_has_no_solution_is_the_one_that_is_blamed(solved):
    found, problems = follow(solved, {CONCEPT: "regulated", SEED: "4"}, suspects=[CONCEPT])
    assert "no regulator" in problems.pop(CONCEPT)
    assert (found.settings.concept, found.settings.seed, problems) == ("myopic", "4", {})


def test_a_fault_in_the_solver_leaves_the_session_alive(session, monkeypatch):
    monkeypatch.setattr(settings, "_solved", lambda *_: 1 / 0)
    session.enter(BETA, "0.04")
    session.wait()
    assert session.problems == {BETA: "ZeroDivisionError: division by zero"}
    session.step()
    assert session.animation.frame.time == 1


def test_a_kept_run_stands_beside_the_next_and_every_row_is_explained(session):
    session.speed = 100
    session.step()
    session.keep()
    first = session.animation.run
    session.enter(CONCEPT, "optimum")
    session.wait()
    session.reset()
    heading, *rows = rows_of(session.animation.run, {}, session.animation.kept)
    assert heading.figures == ["ODE", "agents", "kept ODE", "kept agents"]
    assert all(row.meaning for row in rows)
    best, unplayed, *kept = next(row.figures for row in rows if row.name == "welfare")
    expected = first.solved.equilibrium.outcomes["welfare"], first.outcomes["welfare"]
    assert list(map(float, kept)) == pytest.approx(expected, rel=1e-4)
    assert (float(best) > expected[0], unplayed) == (True, "–")


@pytest.mark.slow
def test_the_regulators_choice_is_shown_and_drawn():
    game = meanfield.scenario("contact-tax")
    solved = opening(game, "regulated", 200, 0)
    kept = Run(opening(game, "nash", 200, 0))
    drawn = Pictures(Run(solved), kept).now()
    assert all(png for png, _ in drawn.values())
    assert drawn["regulation"].about == "The regulator's choice over time: tax."
    waiting, boxes = [validation.explore(game, "regulated", n=200)], {}
    for part in waiting:
        waiting += getattr(part, "children", ())
        if isinstance(part, ipyvuetify.TextField):
            boxes[part.label] = part.v_model
    assert boxes["tax"].endswith(f"to {solved.equilibrium.regulation['tax'].max():.3g}")
