"""What agents who are tested believe, and what they do about it."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meanfield


def draw() -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    spread, choice = figure.subplots(1, 2)
    equilibrium = meanfield.solve(meanfield.scenario("testing"))
    meanfield.belief_distribution(equilibrium).plot(spread)
    spread.set(ylabel="belief of being infected", title="")
    spread.legend(spread.lines, ["mean, with the middle 50 % and 90 %"], frameon=False)
    spread.margins(y=0.2)
    spread.set_ylim(bottom=0)
    beliefs = np.linspace(0, 1, 41)
    for time, colour in ((10, "#56B4E9"), (25, "#0072B2"), (50, "#555555")):
        contacts = [
            equilibrium.policy.choice("c[S|E]", time, {"S": 1 - b, "E": b}) for b in beliefs
        ]
        choice.plot(beliefs, contacts, color=colour, label=f"at time {time}")
    choice.set(xlabel="belief of being infected", ylabel="contact rate")
    choice.legend(frameon=False)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
