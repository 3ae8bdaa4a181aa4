"""The two examples of the page on caps and a regulator."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import meanfield

CAP = 0.05


def draw() -> Figure:
    game = meanfield.scenario("contact-tax")
    tax = meanfield.Instrument(0, 1, changes_at=[30, 60])
    phases = meanfield.Regulator(sets={"tax": tax}, reward="total(tax * activity, S)")
    taxed = meanfield.solve(replace(game, regulator=phases), "regulated")
    capped = meanfield.solve(replace(game, constraints=[f"I <= {CAP}"]), "optimum")
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    epidemic, path = figure.subplots(1, 2)
    epidemic.plot(meanfield.solve(game).shares["I"], color="#D55E00", label="selfish, untaxed")
    epidemic.plot(taxed.shares["I"], color="#0072B2", label="selfish, taxed")
    epidemic.plot(capped.shares["I"], color="#009E73", label="a planner, with a cap")
    epidemic.axhline(CAP, color="#555555", linestyle=":", linewidth=1, label="the cap")
    epidemic.set(xlabel="time", ylabel="share infected")
    epidemic.legend(frameon=False)
    taxed.plot_regulation(path).set(title="", ylabel="the best tax in three phases")
    path.get_legend().remove()
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
