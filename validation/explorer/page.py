"""The page. It only shows a `Session`, and passes on what is pressed and typed."""

from __future__ import annotations

import base64
from collections.abc import Callable, Sequence
from typing import Any

import reacton
import reacton.ipyvue
import solara

from validation.explorer.session import Session
from validation.explorer.settings import (
    CONCEPT,
    SEED,
    SIZE,
    Entry,
    SolvedSettings,
    current,
    written,
)
from validation.explorer.sliders import text_of
from validation.explorer.table import differences, rows_of
from validation.explorer.wording import CONCEPTS

# The stage comes first, so that a phone opens on it. A wide screen has the settings on its left.
_STYLE = """
.epinash { display: flex; flex-direction: row-reverse; gap: 20px; padding: 12px;
           align-items: flex-start }
.epinash-settings { flex: 0 0 330px; max-height: calc(100vh - 24px); overflow: hidden auto;
                    padding: 6px 8px; position: sticky; top: 12px }
.epinash-stage { flex: 1 1 420px; min-width: 0 }
.epinash-entry { display: grid; grid-template-columns: 125px 1fr; gap: 2px 8px; align-items: end }
.epinash-about { font-size: 12px; opacity: 0.75 }
.epinash-entry > .epinash-about, .epinash-problem { margin-bottom: 8px; grid-column: span 2 }
.epinash-problem { font-size: 13px; color: #b71c1c; overflow-wrap: anywhere }
.epinash-bar { display: flex; flex-wrap: wrap; gap: 4px 8px; align-items: center; margin: 10px 0 }
.epinash-pictures { display: grid; gap: 8px; max-width: 1250px;
                    grid-template-columns: repeat(auto-fit, minmax(max(300px, 45%), 1fr)) }
.epinash-pictures img { width: 100%; height: auto; margin: 0 }
.epinash-stale { opacity: 0.35 }
.epinash-outcomes { padding: 8px; font-size: 14px; overflow-x: auto }
.epinash-outcomes td, .epinash-outcomes th { padding: 2px 14px 0 0; text-align: left }
.epinash-outcomes .epinash-about { padding-top: 0; line-height: 1.2 }
.epinash-equations { margin: 8px 0 } .epinash-equations summary { cursor: pointer }
@media (max-width: 760px) {
  .epinash { display: block; padding: 8px }
  .epinash-settings { max-height: none; position: static }
  .epinash-outcomes td, .epinash-outcomes th { padding-right: 6px; font-size: 12px }
}
"""


def widget(solved: SolvedSettings) -> Any:
    # Showing the component itself would add Solara's notebook frame, which reports usage.
    return reacton.make(Explorer(solved))


@solara.component
def Explorer(opening: SolvedSettings) -> None:
    session = solara.use_memo(lambda: Session(opening), [])
    _, redraw = solara.use_state(object())

    def connect() -> Callable[[], None]:
        session.on_change = lambda: redraw(object())
        return session.close

    solara.use_effect(connect, [])
    with solara.Div(classes=["epinash"]):
        solara.Style(_STYLE)
        with solara.Div(classes=["epinash-stage"]):
            _heading(session)
            _buttons(session)
            _messages(session)
            _results(session)
            _Equations(session.equations)
        _settings(session)


def _heading(session: Session) -> None:
    _text("h2", session.game.name)
    _text("div", session.game.description)


def _buttons(session: Session) -> None:
    """They stand above the messages, so that none moves while it is being pressed."""
    can_run = session.animation.running or session.solving

    def button(label: str, name: str, on_click: Callable[[], None], **more: Any) -> None:
        attributes = {"aria-label": name, "title": name}
        solara.Button(label, on_click, color="primary", attributes=attributes, **more)

    with solara.Div(classes=["epinash-bar"]):
        button("Reset", "Reset", session.reset)
        if session.playing:
            button("❚❚", "Pause", session.pause)
        else:
            button("▶", "Play", session.play, disabled=not can_run)
        button("Step", "Step", session.step, disabled=session.playing or not can_run)
        is_kept = session.animation.kept is session.animation.run
        keep = "Keep this run beside the next"
        button("Keep", keep, session.keep, outlined=True, disabled=is_kept or session.solving)
        if session.animation.kept:
            button("Forget", "Forget the kept run", session.forget, outlined=True)
        _Speed(session).key("speed")  # or a button that comes before it would reset it


@solara.component
def _Speed(session: Session) -> None:
    speed, set_speed = solara.use_state(session.speed)
    session.speed = speed
    solara.v.Slider(
        label="speed", v_model=speed, on_v_model=set_speed, min=1, max=10, hide_details=True,
        style_="flex: 0 0 200px",
    )  # fmt: skip


def _messages(session: Session) -> None:
    typed = session.solved.settings.parameters
    changed = [name for name, text in typed.items() if text != written(session.game, name)]
    remark = f"You have changed {', '.join(changed)}, so the description may no longer hold."
    _text("div", remark if changed and session.game.description else "", "epinash-about")
    with solara.Div(classes=["epinash-message"]):
        with solara.v.Html(tag="div", attributes={"role": "status"}):
            solara.ProgressLinear(session.solving)
            if session.solving:
                _text("div", "Solving. What is below is from the earlier settings.")
        for entry, problem in session.problems.items():
            in_use = session.solved.settings.text(entry, session.game)
            solara.Error(f"{problem} So {entry.name} is still {in_use}.")
        if session.fault:
            solara.Error(session.fault)
        if problem := session.animation.frame.problem:
            solara.Error(f"The run stopped. {problem}")


def _results(session: Session) -> None:
    animation = session.animation
    run, frame, kept = animation.run, animation.frame, animation.kept
    with solara.Div(classes=["epinash-pictures", *["epinash-stale"] * session.solving]):
        for name, (png, about) in frame.images.items():
            if png:
                source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
                attributes = {"src": source, "alt": about}
                solara.v.Html(tag="img", attributes=attributes, class_=f"epinash-{name}")
            else:
                solara.Error(about)
        with solara.Div(classes=["epinash-outcomes"]):
            horizon = run.solved.equilibrium.game.horizon
            _text("h3", f"t = {frame.time:.4g} of {horizon:g}", "epinash-clock")
            if kept:
                _text("div", differences(kept.solved, run.solved), "epinash-kept")
            with solara.v.Html(tag="table"):
                rows = rows_of(run, frame.outcomes, None if kept is run else kept)
                for number, (name, meaning, figures) in enumerate(rows):
                    with solara.v.Html(tag="tr"):
                        for cell in (name, *figures):
                            _text("td" if number else "th", cell)
                    if meaning:
                        with solara.v.Html(tag="tr"):
                            _text("td", meaning, "epinash-about", colspan=len(figures) + 1)
            ends = "The ODE is the limit of many agents. Their own figures come at the horizon."
            for note in (ends, *run.solved.equilibrium.notes):
                _text("p", note, "epinash-about")


@solara.component
def _Equations(html: str) -> None:
    with solara.v.Html(tag="details", class_="epinash-equations"):
        _text("summary", "The game's equations")
        solara.HTML("div", html)


def _settings(session: Session) -> None:
    game, equilibrium = session.game, session.solved.equilibrium

    def entry(one: Entry, about: str, value: float | None = None) -> None:
        problem, places = session.problems.get(one, ""), session.stops.get(one, ())
        _Entry(session, one, session.text(one), value, places, about, problem).key(str(one))

    with solara.Div(classes=["epinash-settings"]):
        _Concept(session, session.text(CONCEPT), session.concepts, session.problems.get(CONCEPT))
        entry(SIZE, "number of agents", float(session.solved.settings.n))
        entry(SEED, "another seed gives another run")
        for name in game.parameters:
            about = game.parameter(name).about
            if equilibrium.regulation is not None and name in equilibrium.regulation:
                path = equilibrium.regulation[name]
                ends = " to ".join(dict.fromkeys(f"{x:.3g}" for x in (path.min(), path.max())))
                _Regulated(name, ends, about).key(f"regulated {name}")
            else:
                entry(Entry(name), about, current(equilibrium.game, name))


@solara.component
def _Concept(session: Session, concept: str, concepts: list[str], problem: str | None) -> None:
    with solara.Div(classes=["epinash-entry"]):
        solara.v.Select(
            label="concept",
            items=concepts if concept in concepts else [*concepts, concept],
            v_model=concept,
            on_v_model=lambda chosen: session.enter(CONCEPT, chosen),
            error=bool(problem),
            hide_details=True,
            style_="grid-column: span 2",
        )
        _remarks(CONCEPTS.get(concept, ""), problem)


@solara.component
def _Regulated(name: str, ends: str, about: str) -> None:
    with solara.Div(classes=["epinash-entry", f"epinash-entry-{name}"]):
        solara.v.TextField(label=name, v_model=ends, readonly=True, hide_details=True)
        _text("div", "set by the regulator")
        _remarks(about, "")


@solara.component
def _Entry(
    session: Session,
    entry: Entry,
    text: str,
    in_use: float | None,
    places: Sequence[float],
    about: str,
    problem: str,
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
            session.enter(entry, text_of(session.game, entry, places[round(to)]))

    with solara.Div(classes=["epinash-entry", f"epinash-entry-{entry.name}"]):
        box = solara.v.TextField(
            label=entry.name,
            v_model=draft.value,
            on_v_model=draft.set,
            error=bool(problem),
            attributes={"aria-invalid": str(bool(problem)).lower()},
            hide_details=True,
            style_="" if len(places) > 1 else "grid-column: span 2",
        )
        if len(places) > 1:
            # Other stops get a new slider. The old one would move by itself, and report that.
            solara.v.Slider(
                v_model=place,
                on_v_model=slide,
                max=len(places) - 1,
                step=1,
                hide_details=True,
                attributes={"aria-label": entry.name, "aria-valuetext": text},
            ).key(str(places))
        _remarks(about, problem)
    # This event carries the whole text, while the draft may lag behind a quick typist.
    reacton.ipyvue.use_event(box, "change", lambda *event: session.enter(entry, event[2] or ""))


def _remarks(about: str, problem: str | None) -> None:
    _text("div", about, "epinash-about")
    if problem:
        _text("div", problem, "epinash-problem", role="alert")


def _text(tag: str, text: str, style: str = "", **attributes: object) -> None:
    solara.v.Html(tag=tag, children=[text], class_=style, attributes=attributes)
