"""How many are vaccinated by choice, and how small a town loses the disease by chance."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meanfield
import validation


def draw() -> Figure:
    game = meanfield.scenario("newborn-vaccination")
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    coverage, town = figure.subplots(1, 2)
    risks = np.union1d(np.linspace(0.02, 0.98, 13), [5 / 6])
    table = meanfield.sweep(game, {"risk": risks}, jobs=1).table
    planned = meanfield.solve(game, "optimum").outcomes["coverage"]
    coverage.plot(table.risk, table.coverage, color="#0072B2", label="parents' own choice")
    coverage.axhline(planned, color="#D55E00", linestyle="--", label="a planner, who eradicates")
    coverage.set(xlabel="harm of a dose, over that of the disease", ylabel="share vaccinated")
    coverage.legend(frameon=False)
    unvaccinated = meanfield.solve(game.with_parameters(risk=1))
    validation.sufficient_size(unvaccinated, "extinction", 0.1, replicas=400, jobs=1).plot(town)
    town.set(yscale="linear", ylabel="chance of dying out in ten years")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
