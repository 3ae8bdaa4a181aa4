"""The exact law among a few agents, and the size from which the mean field will do."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meanfield
import validation

FEW = 30


def draw() -> Figure:
    equilibrium = meanfield.solve(meanfield.scenario("sir-distancing", i0=0.1))
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    law, error = figure.subplots(1, 2)
    chances = meanfield.exact(equilibrium, FEW).final_size_pmf
    law.bar(np.arange(len(chances)), chances, color="#0072B2", label=f"N = {FEW}, exactly")
    law.axvline(FEW * equilibrium.outcomes["final_size"], color="#D55E00", label="mean field")
    law.set(xlabel="agents who are ever infected", ylabel="chance")
    law.legend(frameon=False)
    validation.sufficient_size(equilibrium, "peak", tolerance=0.01, jobs=1).plot(error)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
