"""Draw by_type.png."""

from pathlib import Path

from matplotlib import pyplot

import meanfield
from meanfield import Choice, Game, Transition, Type


def draw() -> None:
    susceptibility = Game(
        parameters={"horizon": 160},
        states={"health": {"S": 0.995, "I": 0.005, "R": 0}},
        types={"x": Type("gamma", mean=1, sd=1, classes=41)},
        controls={"contact": {"S": Choice(0, 1)}},
        transitions=[
            Transition("S", "I", "0.4 * x * contact * I", reward=-10),
            Transition("I", "R", 0.125),
        ],
        rewards={"S": "-(1 - contact)**2 / 2"},
    )
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    meanfield.solve(susceptibility).plot_types(left).set(title="", xlabel="susceptibility")
    meanfield.solve(meanfield.scenario("graphon-sir")).plot_types(right).set(title="")
    for ax in (left, right):
        ax.autoscale()
        ax.legend(frameon=False, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=8)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)


if __name__ == "__main__":
    draw()
