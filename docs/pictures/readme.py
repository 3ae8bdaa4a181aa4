"""The README's picture, from the study that the demo runs."""

from pathlib import Path

from matplotlib.figure import Figure

import meanfield
import validation


def draw() -> Figure:
    study = validation.validate(meanfield.solve(meanfield.scenario("sirsd-switching")), jobs=1)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    epidemic, gain = figure.subplots(1, 2)
    study.plot(epidemic, n=study.sizes[1])
    study.deviation.plot(gain).legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    gain.set_title("The gain from deviating")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).parents[1] / "validation.png", dpi=110)
