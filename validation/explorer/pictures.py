"""The pictures of a run. What stands still is drawn once, and the rest over it."""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from meanfield import Equilibrium
from meanfield.game import model_of
from meanfield.game.model import Model
from meanfield.game.network import DIMENSION
from meanfield.game.states import DEPARTED
from meanfield.results import display
from meanfield.results.equilibrium import full
from validation.explorer.run import Run
from validation.explorer.wording import told

MOST_DRAWN = 2500

_INCHES, _DPI = (5.2, 3.7), 120
_MOST_NAMED = 14
_SMALL = 0.3  # of the whole axis; the infected get a panel of their own if they stay below it
_MARKERS = "^soDvPX*"

# Matplotlib's fonts are shared, and each open page draws in its own thread.
_MATPLOTLIB = threading.Lock()


class _Picture:
    about: str  # for one who cannot see it

    def __init__(self, panels: int = 1) -> None:
        self.figure = Figure(figsize=_INCHES, dpi=_DPI, layout="constrained")
        self.canvas = FigureCanvasAgg(self.figure)
        self.axes: list[Axes] = list(self.figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
        self.ax = self.axes[0]

    def freeze(self, moving: Sequence[Artist]) -> None:
        self._moving = moving
        for artist in moving:
            artist.set_animated(True)
        self.canvas.draw()
        self._background = self.canvas.copy_from_bbox(self.figure.bbox)

    def update(self, run: Run) -> None:
        raise NotImplementedError

    def png(self, run: Run) -> bytes:
        self.update(run)
        self.canvas.restore_region(self._background)
        for artist in self._moving:
            self.figure.draw_artist(artist)
        file = io.BytesIO()
        pixels = Image.fromarray(np.asarray(self.canvas.buffer_rgba()))
        pixels.convert("RGB").save(file, "png", compress_level=2)
        return file.getvalue()


def _legend(ax: Axes, handles: Sequence[Artist]) -> None:
    ax.legend(handles=handles[:_MOST_NAMED], frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


class _Agents(_Picture):
    """Each agent keeps a seat, which says nothing about whom it meets.

    One who leaves frees its seat, and there are spare seats for a population that grows.
    """

    def __init__(self, run: Run, kept: Run | None) -> None:
        super().__init__()
        model, people = model_of(run.solved.equilibrium.game), run.population.people
        n, most = run.population.setup.n, len(people)
        if model.game.arrivals:
            ever = n * full(run.solved.equilibrium).shares.iloc[:, : model.space.people].sum(axis=1)
            most = max(most, math.ceil(ever.max() + 3 * math.sqrt(ever.max())))
        order = np.random.default_rng(0).choice(most, min(most, MOST_DRAWN), replace=False)
        self._numbers = order.tolist()
        side = math.ceil(math.sqrt(len(order)))
        self._seats = np.column_stack(np.divmod(np.arange(len(order)), side)[::-1])
        colours = display.health_colours(model)
        colours = {label: c for label, c in colours.items() if label not in model.game.stocks}
        handles = [_key(label, colour, "o") for label, colour in colours.items()]
        # Shape shows the behaviour, or failing that the second dimension of the states.
        names = [name for name in list(model.space.dimensions)[1:] if name != DIMENSION]
        names.sort(key=lambda name: name not in ("behaviour", "behavior"))
        self._shaped, shapes = None, {"": "o"}
        if names and len(labels := model.space.dimensions[names[0]]) <= len(_MARKERS):
            self._shaped, shapes = names[0], dict(zip(labels, _MARKERS, strict=False))
            handles += [_key(label, "black", shape, "none") for label, shape in shapes.items()]
        size = min(14.0, 170 / side)
        self._dots = {
            (health, label): self.ax.plot([], [], shape, color=colour, ms=size, mew=0)[0]
            for health, colour in colours.items()
            for label, shape in shapes.items()
        }
        title = f"{n:,} agent{'s' * (n > 1)}{' at the start' * model.game.is_open}"
        title += f", with {len(order) / most:.0%} drawn" if len(order) < most else ""
        self.about = f"A grid of {title}, each coloured by its health."
        self.ax.set(xlim=(-1, side), ylim=(side, -1), aspect="equal")
        self.ax.set_title(title)
        self.ax.set_axis_off()
        _legend(self.ax, handles)
        self.freeze(list(self._dots.values()))

    def update(self, run: Run) -> None:
        seated: dict[tuple[str, str], list[int]] = {kind: [] for kind in self._dots}
        people = run.population.people
        for seat, number in enumerate(self._numbers):
            if number < len(people) and (person := people[number]).health != DEPARTED:
                shape = person.labels[self._shaped] if self._shaped else ""
                seated[person.health, shape].append(seat)
        for kind, dots in self._dots.items():
            dots.set_data(*self._seats[seated[kind]].T)


class _Curves(_Picture):
    """Each axis fits the ODE, and grows if the agents leave it."""

    def __init__(self, run: Run, kept: Run | None) -> None:
        model = model_of(run.solved.equilibrium.game)
        colours = display.health_colours(model)
        odes = [(_ode(one), style) for one, style in ((run, "--"), (kept, ":")) if one]
        self._panels = _panels(model, pd.concat([ode for ode, _ in odes]))
        super().__init__(len(self._panels))
        self._columns = {label: column for column, label in enumerate(colours)}
        self._lines: list[tuple[str, Line2D]] = []
        for ax, (name, labels) in zip(self.axes, self._panels.items(), strict=True):
            for ode, style in odes:
                for label in labels:
                    ax.plot(ode[label], style, color=colours[label], lw=1.3)
            lines = [ax.plot([], [], color=colours[x], lw=2, label=x)[0] for x in labels]
            self._lines += zip(labels, lines, strict=True)
            ax.set(xlim=(0, model.horizon), ylabel=name)
            ax.set_ylim(ax.get_ylim())
            _legend(ax, lines)
        self.axes[-1].set_xlabel("time")
        self.ax.set_title(f"agents (solid), ODE (dashed){', kept (dotted)' if kept else ''}")
        self.about = f"{', '.join(colours)} over time, among the agents and in the ODE."
        self.freeze([line for _, line in self._lines])

    def update(self, run: Run) -> None:
        paths, has_grown = np.transpose(run.shares), False
        for label, line in self._lines:
            line.set_data(run.times, path := paths[self._columns[label]])
            assert line.axes is not None
            low, high = line.axes.get_ylim()
            if path.min() < low or path.max() > high:
                room = 0.15 * (max(high, path.max()) - min(low, path.min()))
                low = max(path.min() - room, -room / 3) if path.min() < low else low
                line.axes.set_ylim(low, path.max() + room if path.max() > high else high)
                has_grown = True
        if has_grown:
            self.freeze(self._moving)


def _ode(run: Run) -> pd.DataFrame:
    shares, model = run.solved.equilibrium.shares, model_of(run.solved.equilibrium.game)
    by_health = display.by_health(model, shares.to_numpy())
    return pd.DataFrame(by_health, shares.index, display.health_labels(model))


def _panels(model: Model, ode: pd.DataFrame) -> dict[str, list[str]]:
    """The labels that share an axis, by its name."""
    stocks = list(model.game.stocks)
    people = [label for label in ode if label not in stocks]
    carriers = display.by_health(model, model.infected.astype(float))
    infected = [x for x, carries in zip(ode, carriers, strict=True) if carries and x in people]
    is_small = infected and 0 < ode[infected].max(axis=None) < _SMALL * ode[people].max(axis=None)
    further = {"infected": infected if is_small else [], "stocks": stocks}
    further = {name: labels for name, labels in further.items() if labels}
    short = "per head" if model.game.is_open else "share"
    return {short if further else display.share_label(model): people, **further}


class _OverTime(_Picture):
    """What is chosen, with a line at the present. The kept run's choices are faint."""

    def __init__(self, run: Run, kept: Run | None) -> None:
        super().__init__()
        title = self.draw(run.solved.equilibrium, self.ax)
        if kept is not None and self._add(kept.solved.equilibrium):
            title += " (kept: faint)"
        self.ax.set(xlim=(0, run.solved.equilibrium.game.horizon), title=title)
        self.about = f"The {title} over time: {self.ax.get_ylabel()}."
        self._now = self.ax.axvline(0, color=display.GREY, lw=1)
        self.freeze([self._now])

    def draw(self, equilibrium: Equilibrium, ax: Axes) -> str:
        equilibrium.plot_policy(ax)
        return f"{equilibrium.concept} policy"

    def _add(self, kept: Equilibrium) -> bool:
        """Only lines of the same name are added, since another name may mean another scale."""
        other, names = Figure().subplots(), {line.get_label() for line in self.ax.lines}
        self.draw(kept, other)
        lines = [line for line in other.lines if line.get_label() in names]
        for line in lines:
            colour, dashes = line.get_color(), line.get_linestyle()
            self.ax.plot(*line.get_data(), color=colour, ls=dashes, lw=3, alpha=0.3)
        return bool(lines)

    def update(self, run: Run) -> None:
        self._now.set_xdata([run.times[-1]] * 2)


class _Regulation(_OverTime):
    def draw(self, equilibrium: Equilibrium, ax: Axes) -> str:
        if equilibrium.regulation is not None:
            equilibrium.plot_regulation(ax)
        return "regulator's choice"


def _key(label: str, colour: str, marker: str, face: str | None = None) -> Line2D:
    return Line2D([], [], ls="", marker=marker, color=colour, mfc=face or colour, label=label)


class Drawn(NamedTuple):
    """A picture and what it shows, or no picture and why."""

    png: bytes
    about: str


class Pictures:
    """The agents, their curves and their policy. One that fails leaves the others alone."""

    def __init__(self, run: Run, kept: Run | None = None) -> None:
        self._run, self._kept = run, None if kept is run else kept
        self._kinds: dict[str, Callable[[Run, Run | None], _Picture]] = {
            "curves": _Curves,
            "policy": _OverTime,
            "regulation": _Regulation,
            "agents": _Agents,
        }
        if run.solved.equilibrium.regulation is None:
            del self._kinds["regulation"]
        if not run.solved.game.controls:
            del self._kinds["policy"]
        self._made: dict[str, _Picture] = {}

    def now(self) -> dict[str, Drawn]:
        with _MATPLOTLIB:
            return {name: self._drawn(name) for name in self._kinds}

    def _drawn(self, name: str) -> Drawn:
        try:
            if name not in self._made:
                self._made[name] = self._kinds[name](self._run, self._kept)
            return Drawn(self._made[name].png(self._run), self._made[name].about)
        except Exception as error:
            return Drawn(b"", f"The picture of the {name} could not be drawn. {told(error)}")
