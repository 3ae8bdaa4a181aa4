"""The three pictures of a run. What stands still is drawn once, and the rest over it."""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from meanfield.game import model_of
from meanfield.game.network import DIMENSION
from meanfield.results import display
from validation.explorer.run import Run

MOST_DRAWN = 2500

_INCHES, _DPI = (5.2, 3.7), 120
_MARKERS = "^soDvPX*"

# Matplotlib's fonts are shared, and each open page draws in its own thread.
_MATPLOTLIB = threading.Lock()


class _Picture:
    def __init__(self) -> None:
        self.figure = Figure(figsize=_INCHES, dpi=_DPI, layout="constrained")
        self.canvas = FigureCanvasAgg(self.figure)
        self.ax: Axes = self.figure.subplots()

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
            self.ax.draw_artist(artist)
        file = io.BytesIO()
        pixels = Image.fromarray(np.asarray(self.canvas.buffer_rgba()))
        pixels.convert("RGB").save(file, "png", compress_level=2)
        return file.getvalue()

    def legend(self, handles: Sequence[Artist]) -> None:
        self.ax.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


class _Agents(_Picture):
    """Each agent keeps a seat, which says nothing about whom it meets."""

    def __init__(self, run: Run) -> None:
        super().__init__()
        model, people = model_of(run.solved.equilibrium.game), run.population.people
        order = np.random.default_rng(0).permutation(len(people))[:MOST_DRAWN]
        self._people = [people[place] for place in order]
        side = math.ceil(math.sqrt(len(order)))
        self._seats = np.column_stack(np.divmod(np.arange(len(order)), side)[::-1])
        colours = display.health_colours(model)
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
        shown = f"{len(order):,} of " if len(order) < len(people) else ""
        self.ax.set(xlim=(-1, side), ylim=(side, -1), aspect="equal")
        self.ax.set_title(f"{shown}{len(people):,} agent{'s' * (len(people) > 1)}")
        self.ax.set_axis_off()
        self.legend(handles)
        self.freeze(list(self._dots.values()))

    def update(self, run: Run) -> None:
        seated: dict[tuple[str, str], list[int]] = {kind: [] for kind in self._dots}
        for seat, person in enumerate(self._people):
            seated[person.health, person.labels[self._shaped] if self._shaped else ""].append(seat)
        for kind, dots in self._dots.items():
            dots.set_data(*self._seats[seated[kind]].T)


class _Curves(_Picture):
    def __init__(self, run: Run) -> None:
        super().__init__()
        equilibrium = run.solved.equilibrium
        model = model_of(equilibrium.game)
        limits = display.by_health(model, equilibrium.shares.to_numpy())
        self._lines = []
        for path, (label, colour) in zip(
            limits.T, display.health_colours(model).items(), strict=True
        ):
            self.ax.plot(equilibrium.shares.index, path, "--", color=colour, lw=1.2)
            self._lines += self.ax.plot([], [], color=colour, lw=2, label=label)
        self.ax.set(xlim=(0, model.horizon), ylim=(-0.02, 1.02), xlabel="time")
        self.ax.set(ylabel="share of the population", title="agents (solid) and ODE (dashed)")
        self.legend(self._lines)
        self.freeze(self._lines)

    def update(self, run: Run) -> None:
        for line, path in zip(self._lines, np.transpose(run.shares), strict=True):
            line.set_data(run.times, path)


class _Policy(_Picture):
    def __init__(self, run: Run) -> None:
        super().__init__()
        equilibrium = run.solved.equilibrium
        equilibrium.plot_policy(self.ax)
        self.ax.set(xlim=(0, equilibrium.game.horizon), title=f"{equilibrium.concept} policy")
        self._now = self.ax.axvline(0, color=display.GREY, lw=1)
        self.freeze([self._now])

    def update(self, run: Run) -> None:
        self._now.set_xdata([run.times[-1]] * 2)


def _key(label: str, colour: str, marker: str, face: str | None = None) -> Line2D:
    return Line2D([], [], ls="", marker=marker, color=colour, mfc=face or colour, label=label)


class Pictures:
    """The agents, their curves and their policy, as PNG files."""

    def __init__(self, run: Run) -> None:
        self._run = run
        with _MATPLOTLIB:
            self._parts = {"curves": _Curves(run), "policy": _Policy(run), "agents": _Agents(run)}

    def now(self) -> dict[str, bytes]:
        with _MATPLOTLIB:
            return {name: picture.png(self._run) for name, picture in self._parts.items()}
