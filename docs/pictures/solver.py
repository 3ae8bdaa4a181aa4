"""One game under three concepts."""

from pathlib import Path

from matplotlib.figure import Figure

import meanfield

CONCEPTS = {"myopic": "#D55E00", "nash": "#0072B2", "optimum": "#009E73"}


def draw() -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    epidemic, choice = figure.subplots(1, 2)
    for concept, colour in CONCEPTS.items():
        found = meanfield.solve(meanfield.scenario("sir-distancing"), concept)
        epidemic.plot(found.shares["I"], color=colour, label=concept)
        for state, dashes in (("S", "-"), ("I", "--")):
            if state == "S" or concept != "myopic":
                choice.plot(found.controls[f"c[{state}]"], dashes, color=colour)
    choice.plot([], [], "k-", label="the susceptible")
    choice.plot([], [], "k--", label="the infected")
    epidemic.set(xlabel="time", ylabel="share infected")
    choice.set(xlabel="time", ylabel="contact rate")
    choice.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    epidemic.legend(frameon=False)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
