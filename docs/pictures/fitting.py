"""The fit with which the page on fitting opens. Its first Python block makes it."""

import re
from pathlib import Path

from matplotlib.figure import Figure


def draw() -> Figure:
    page = (Path(__file__).parents[1] / "fitting.md").read_text(encoding="utf-8")
    names: dict = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    data, profile = figure.subplots(1, 2)
    names["found"].plot(data).set(title="", ylabel="boys in bed")
    names["found"].plot_profile(profile, parameter="beta")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
