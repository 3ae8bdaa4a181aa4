"""The page: settings on the left; Mesa's buttons, the pictures and the outcomes on the right."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import reacton
import reacton.ipyvue
import solara
import solara.lab

from meanfield import ConvergenceError, InputError
from meanfield.results.display import shown
from meanfield.solver.concepts import CONCEPTS
from validation.explorer.animation import Animation
from validation.explorer.run import Run
from validation.explorer.settings import (
    SIZES,
    Settings,
    SolvedSettings,
    as_text,
    current,
    stops,
    written,
)

with warnings.catch_warnings():  # Solara finds fault with a part of Mesa that we do not use
    warnings.filterwarnings("ignore", "(?s).*rules of hooks")
    from mesa.visualization.solara_viz import ModelController
    from mesa.visualization.utils import update_counter

_SETTLING = 0.3  # seconds for which a slider must rest before the game is solved
_PLAY_INTERVAL = 80  # milliseconds

_STYLE = """
.epinash { display: flex; flex-wrap: wrap; gap: 20px; padding: 12px; align-items: flex-start }
.epinash-settings { flex: 0 0 330px; max-height: calc(100vh - 24px); overflow: hidden auto;
                    padding: 6px 8px }
.epinash-stage { flex: 1 1 420px; min-width: 0 }
.epinash-entry { display: grid; grid-template-columns: 125px 1fr;
                 gap: 2px 8px; align-items: end }
.epinash-about { font-size: 12px; opacity: 0.75; margin-bottom: 8px; grid-column: span 2 }
.epinash-bar { display: flex; flex-wrap: wrap; gap: 20px; align-items: center; margin: 10px 0 }
.epinash-pictures { display: grid; gap: 8px; max-width: 1250px;
                    grid-template-columns: repeat(auto-fit, minmax(max(300px, 45%), 1fr)) }
.epinash-pictures img { width: 100%; height: auto; margin: 0 }
.epinash-outcomes { padding: 8px 24px; font-size: 14px }
.epinash-outcomes td, .epinash-outcomes th { padding: 2px 20px 2px 0; text-align: left }
"""


def widget(solved: SolvedSettings) -> Any:
    # Showing the component itself would add Solara's notebook frame, which reports usage.
    return reacton.make(Explorer(solved))


@solara.component
def Explorer(opening: SolvedSettings) -> None:
    settings = solara.use_reactive(opening.settings)
    solved = solara.use_reactive(opening)  # the last that worked
    problem = solara.use_reactive("")
    speed = solara.use_reactive(1)  # steps between two pictures
    wanted = settings.value

    def follow() -> None:
        if wanted == solved.peek().settings:
            problem.set("")
            return
        time.sleep(_SETTLING)
        if settings.peek() != wanted:
            return
        try:
            found, message = opening.changed(wanted), ""
        except (InputError, ConvergenceError) as error:
            found, message = solved.peek(), str(error)
        if settings.peek() == wanted:
            solved.set(found)
            problem.set(message)

    solving = solara.lab.use_task(follow, dependencies=[wanted], raise_error=False)
    message = repr(solving.exception) if solving.error else problem.value

    with solara.Div(classes=["epinash"]):
        solara.Style(_STYLE)
        _Settings(solved.value, settings)
        with solara.Div(classes=["epinash-stage"]):
            _text("h2", opening.game.name)
            _text("div", opening.game.description)
            # Always there, so that what follows keeps its place and a run goes on.
            with solara.Div(classes=["epinash-message"]):
                solara.ProgressLinear(solving.pending)
                if message:
                    solara.Error(f"{message} Below are the last settings that worked.")
            _Player(solved.value, speed).key(f"solved-{id(solved.value)}")


@solara.component
def _Settings(solved: SolvedSettings, settings: solara.Reactive[Settings]) -> None:
    game, entries = solved.game, settings.value
    ranges = solara.use_memo(lambda: {name: stops(game, name) for name in game.parameters}, [])

    def change(name: str, text: str) -> None:
        settings.set(replace(settings.peek(), **{name: text}))

    def change_parameter(name: str, text: str) -> None:
        settings.set(settings.peek().with_parameter(name, text))

    with solara.Div(classes=["epinash-settings"]):
        solara.Select(
            "concept", list(CONCEPTS), entries.concept, partial(change, "concept"), dense=True
        )
        n = float(solved.settings.n)
        _Entry("N", entries.n, n, SIZES, "number of agents", partial(change, "n"))
        _Entry(
            "seed",
            entries.seed,
            None,
            (),
            "another seed gives another run",
            partial(change, "seed"),
        )
        for name in game.parameters:
            _Entry(
                name,
                entries.parameters.get(name, written(game, name)),
                current(solved.equilibrium.game, name),
                ranges[name],
                game.parameter(name).about,
                partial(change_parameter, name),
            )


@solara.component
def _Entry(
    name: str,
    text: str,
    in_use: float | None,
    places: Sequence[float],
    about: str,
    on_text: Callable[[str], None],
) -> None:
    """A box for any number or formula and, if there are `places`, a slider over them."""
    draft = solara.use_reactive(text)
    try:
        value = float(text)
    except ValueError:
        value = in_use or 0.0
    place = min(range(len(places)), key=lambda i: abs(places[i] - value), default=0)

    def slide(to: float) -> None:
        if round(to) != place:
            on_text(as_text(places[round(to)]))

    with solara.Div(classes=["epinash-entry", f"epinash-entry-{name}"]):
        box = solara.v.TextField(
            label=name,
            v_model=draft.value,
            on_v_model=draft.set,
            hide_details=True,
            style_="" if places else "grid-column: span 2",
        )
        if places:
            last = len(places) - 1
            solara.v.Slider(v_model=place, on_v_model=slide, max=last, step=1, hide_details=True)
        _text("div", about, "epinash-about")
    # This event carries the whole text, while the draft may lag behind a quick typist.
    reacton.ipyvue.use_event(box, "change", lambda _box, _event, typed: on_text(typed or ""))


@solara.component
def _Player(solved: SolvedSettings, speed: solara.Reactive[int]) -> None:
    interval, threads = solara.use_reactive(_PLAY_INTERVAL), solara.use_reactive(False)
    steps_a_frame = solara.use_reactive(1)  # the animation applies the speed itself
    animation = solara.use_reactive(solara.use_memo(lambda: Animation(solved, speed.peek), []))
    arguments = solara.use_reactive({"solved": solved, "speed": speed.peek})
    # Mesa plays in a thread, which would otherwise go on after the settings have changed.
    solara.use_effect(lambda: lambda: animation.peek().run.stop(), [])
    with solara.Div():
        with solara.Div(classes=["epinash-bar"]):
            ModelController(
                animation,
                model_parameters=arguments,
                play_interval=interval,
                render_interval=steps_a_frame,
                use_threads=threads,
            )
            with solara.Div(style="width: 200px"):
                solara.SliderInt("speed", speed, min=1, max=10)
        _Frame(animation.value)


@solara.component
def _Frame(animation: Animation) -> None:
    update_counter.get()  # Mesa counts this up after each step
    run, frame = animation.run, animation.frame
    with solara.Div():
        if run.problem:
            solara.Error(f"The run stopped. {run.problem}")
        with solara.Div(classes=["epinash-pictures"]):
            for name, png in frame.images.items():
                solara.Image(png, classes=[f"epinash-{name}"])
            _outcomes(run, frame.time)


def _outcomes(run: Run, now: float) -> None:
    equilibrium = run.solved.equilibrium
    limits = {**equilibrium.outcomes, "exploitability": equilibrium.exploitability}
    rows = [("outcome", "ODE", "agents")]
    rows += [(name, _short(limits[name]), _short(run.outcomes.get(name))) for name in limits]
    with solara.Div(classes=["epinash-outcomes"]):
        _text("h3", f"t = {now:.4g} of {equilibrium.game.horizon:g}", "epinash-clock")
        with solara.v.Html(tag="table"):
            for number, row in enumerate(rows):
                with solara.v.Html(tag="tr"):
                    for cell in row:
                        _text("td" if number else "th", cell)
        for note in equilibrium.notes:
            _text("p", note, "epinash-about")


def _short(number: float | None) -> str:
    return shown(number if number is None else float(f"{number:.4g}"))


def _text(tag: str, text: str, style: str = "") -> None:
    solara.v.Html(tag=tag, children=[text], class_=style)
