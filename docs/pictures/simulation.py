"""Draw simulation.png and agents.png."""

from pathlib import Path

from matplotlib import pyplot

import abm
import meanfield

HERE = Path(__file__).parent


def draw() -> None:
    found = meanfield.solve(meanfield.scenario("sirsd-switching"))
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
    for ax, n in zip(axes, (500, 20_000), strict=True):
        abm.simulate(found, n, 100, seed=1, jobs=1).plot(ax).set_title(f"N = {n:,}")
    axes[0].get_legend().remove()
    figure.savefig(HERE / "simulation.png", dpi=85)

    population = abm.Population(found, 1_000, seed=1, history=True)
    population.run_until(found.game.horizon)
    colours = {line.get_label(): line.get_color() for line in axes[1].get_lines()}
    figure, ax = pyplot.subplots(figsize=(9, 3.6), layout="constrained")
    for row, person in enumerate(list(population.agents)[100:120], start=1):
        times = [0, *(event.time for event in person.history), found.game.horizon]
        states = [*(event.source for event in person.history), person.state]
        for state, start, end in zip(states, times, times[1:], strict=False):
            ax.barh(row, end - start, left=start, color=colours[state.partition(".")[0]])
    keys = [pyplot.Rectangle((0, 0), 0, 0, color=colours[label]) for label in "SIRD"]
    ax.legend(keys, "SIRD", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(xlabel="time", ylabel="agent", yticks=[1, 5, 10, 15, 20], xlim=(0, found.game.horizon))
    figure.savefig(HERE / "agents.png", dpi=85)


if __name__ == "__main__":
    draw()
