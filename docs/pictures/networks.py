"""What agents on a static graph gain by seeing their neighbours."""

from pathlib import Path

from matplotlib.figure import Figure

import meanfield


def draw() -> Figure:
    game = meanfield.scenario("network-sir")
    seeing, unseeing = (
        meanfield.solve(meanfield.on_network(game, sees=sees)) for sees in ("neighbours", "nothing")
    )
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    epidemic, efforts = figure.subplots(1, 2)
    annealed = meanfield.solve(game)
    epidemic.plot(1 - annealed.shares["S"], ":", color="#555555", label="annealed")
    epidemic.plot(1 - unseeing.shares["S"], color="#D55E00", label="static, sees nothing")
    epidemic.plot(1 - seeing.shares["S"], color="#0072B2", label="static, sees its neighbours")
    epidemic.set(xlabel="time", ylabel="share ever infected")
    efforts.plot(unseeing.controls["n[S]"], color="#D55E00", label="sees nothing")
    policy = seeing.policy.to_frame().set_index("time")
    efforts.plot(policy["n[S_S6_I0]"], "--", color="#0072B2", label="sees no case")
    efforts.plot(policy["n[S_S5_I1]"], color="#0072B2", label="sees one case")
    efforts.set(xlabel="time", ylabel="contact effort", ylim=(0, 1.05))
    for ax in figure.axes:
        ax.legend(frameon=False, loc="center right")
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
