"""The two figures on which the verdicts of a study rest."""

from pathlib import Path

from matplotlib.figure import Figure

import meanfield
import validation


def draw() -> Figure:
    study = validation.validate(meanfield.solve(meanfield.scenario("sir-distancing")), jobs=1)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    distance, gain = figure.subplots(1, 2)
    study.convergence.plot(distance).set_title("Do the agents converge?")
    study.deviation.plot(gain).set_title("Is the policy an equilibrium?")
    gain.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
