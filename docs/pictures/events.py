"""Draw events.png."""

from pathlib import Path

from matplotlib import pyplot

import meanfield


def draw() -> None:
    found = meanfield.solve(meanfield.scenario("sir-awaiting-vaccine"))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for ax in (found.plot(left), found.plot_policy(right)):
        ax.set(title="", xlabel="day")
        ax.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=8)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=85)


if __name__ == "__main__":
    draw()
