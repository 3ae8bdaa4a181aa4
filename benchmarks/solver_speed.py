"""The solver against SciPy's `solve_bvp` on sirsd-switching, and the time of a 10 × 10 sweep.

SciPy gets the same equations, written by hand as array operations, with the susceptible
optimisers' first-order condition solved by Newton's method. It starts from the myopic epidemic, as
epinash does, and gets the loosest tolerance that reaches the accuracy asked of it.
"""

import sys
import time
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp

import meanfield
from benchmarks.games import drawn_game
from benchmarks.timing import interleaved
from benchmarks.wider_games import wider_game
from meanfield import Game
from meanfield.arrays import Floats

TIMES = np.linspace(0, 100, 401)
HEALTHY, ILL = 25**0.25, 9**0.25 - 4
# Indexed by health (S, I, R) and behaviour (reckless, follower, optimiser).
START = np.outer([0.995, 0.005, 0], [0, 0, 1]).ravel()
_RATES = np.linspace(10, 0, 2001)[1:-1]
_MARGINAL = (5 - _RATES) / 2 * (_RATES * (10 - _RATES)) ** -0.75


def _contacts(x: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """The contact rates of the susceptible, and the chance of infection per contact."""
    reckless, follower, optimiser = np.maximum(x[0], 0)
    copied = optimiser / np.maximum(reckless + optimiser, 1e-300)
    infectious, weight = 3 * x[1].sum(axis=0), optimiser + follower * copied
    others = 5 * (x[0].sum(axis=0) - weight + x[2].sum(axis=0)) + infectious
    stake = 0.15 * infectious * loss
    c = np.interp(stake / (others + 5 * weight), _MARGINAL, _RATES)
    for _ in range(30):
        product, everybody = c * (10 - c), others + weight * c
        steepness = product**-0.75 / 2
        gap = (5 - c) * steepness - stake / everybody
        bend = stake * weight / everybody**2 - steepness * (1 + 1.5 * (5 - c) ** 2 / product)
        c = np.clip(c - gap / bend, c / 2, (c + 10) / 2)
        if np.abs(gap / bend).max() < 1e-7:  # so the step just taken leaves about 1e-14
            break
    rates = np.stack([np.full_like(c, 5), 5 + copied * (c - 5), c])
    return rates, 0.15 * infectious / (others + weight * c)


def _slope(_: Floats, y: Floats) -> Floats:
    x, v = both = y.reshape(2, 3, 3, -1)
    c, chance = _contacts(x, v[0, 2] - v[1, 2])
    strain = np.clip((x[1].sum(axis=0) - 0.15) / 0.1, 0, 1)
    dying, risk = 0.001 + 0.001 * strain**2 * (3 - 2 * strain), c * chance
    shares = [x[2] / 90 - risk * x[0], risk * x[0] - (0.1 + dying) * x[1], 0.1 * x[1] - x[2] / 90]
    values = [
        (c * (10 - c)) ** 0.25 + risk * (v[1] - v[0]),
        ILL + 0.1 * (v[2] - v[1]) + dying * (-100 - v[1]),
        HEALTHY + (v[0] - v[2]) / 90,
    ]
    switching = (both.sum(axis=2, keepdims=True) - 3 * both) / 30
    return np.stack([shares + switching[0], -(values + switching[1])]).reshape(y.shape)


def with_scipy(tolerance: float) -> Floats:
    """The shares of the living states at `TIMES`."""

    def myopic(time: Floats, x: Floats) -> Floats:
        return _slope(time, np.append(x, np.zeros(9)))[:9]

    def ends(start: Floats, end: Floats) -> Floats:
        return np.append(start[:9] - START, end[9:])

    mesh = TIMES[::10]
    shares = solve_ivp(myopic, (0, 100), START, t_eval=mesh).y
    guess = np.vstack([shares, np.zeros_like(shares)])
    found = solve_bvp(_slope, ends, mesh, guess, tol=tolerance, max_nodes=100_000)
    if not found.success:
        raise RuntimeError(found.message)
    return found.sol(TIMES)[:9].T


def with_epinash(tolerance: float = 1e-6) -> Floats:
    found = meanfield.solve(meanfield.scenario("sirsd-switching"), tolerance=tolerance)
    return found.shares.to_numpy()[:, :9]


def _solving() -> list[str]:
    exact = with_scipy(1e-8)

    def error(shares: Floats) -> float:
        return float(np.abs(shares - exact).max())

    def loosest(allowed: float) -> float:
        return next(t for t in 10 ** -np.arange(2, 7.6, 0.5) if error(with_scipy(t)) <= allowed)

    equal, asked = loosest(error(with_epinash())), loosest(1e-6)
    work = {
        "`solve`, warm": lambda _: with_epinash(),
        "`solve_bvp`, at equal accuracy": lambda _: with_scipy(equal),
        "`solve_bvp`, to an error of 1e-6": lambda _: with_scipy(asked),
    }
    timings = interleaved(work, rounds=9)
    return [
        f"| {name} | {1e3 * one.median:.0f} ms | {one.over(timings['`solve`, warm']):.1f}× | "
        f"largest error in a share {error(one.results[0]):.0e} |"
        for name, one in timings.items()
    ]


def _sweeping() -> str:
    grid = {"mu": np.linspace(0.02, 0.5, 10), "gamma": np.linspace(1 / 365, 1 / 7, 10)}
    began = time.process_time()
    table = meanfield.sweep(meanfield.scenario("sirsd-optimizers"), grid, jobs=1).table
    return (
        f"| 10 × 10 sweep of `sirsd-optimizers`, one core | {time.process_time() - began:.0f} s | "
        f"| {table['converged'].sum()} points solved; exploitability at most "
        f"{table['exploitability'].max():.0e} |"
    )


def run() -> str:
    """The measurements, as a Markdown table."""
    heading = ["| job | CPU time | against `solve` | result |", "|---|---|---|---|"]
    return "\n".join([*heading, *_solving(), _sweeping()])


def _on_drawn_games(concept: str, seeds: range, draw: Callable[[int], Game] = drawn_game) -> str:
    seconds, gains, solved = [], [0.0], 0
    for seed in seeds:
        game, began = draw(seed), time.process_time()
        try:
            found = meanfield.solve(game, concept)
        except meanfield.ConvergenceError as error:
            print(error, file=sys.stderr)
            found = None
        seconds.append(time.process_time() - began)
        if found and seconds[-1] <= 10:
            solved += 1
            gains.append(found.exploitability / abs(found.outcomes["value"]))
    kind = "ordinary" if draw is drawn_game else "wider"
    worst = f"{max(gains):.0e}" if concept == "nash" else ""
    return (
        f"| `{concept}` | {len(seeds)} {kind} | {solved} | {np.median(seconds):.2f} s | "
        f"{max(seconds):.1f} s | {worst} |"
    )


def drawn() -> str:
    """How many ordinary games, drawn at random, are solved. The planner's time includes Nash's."""
    meanfield.solve(meanfield.scenario("sirs-vaccination"))  # compiles
    return "\n".join(
        [
            "| concept | games | solved in 10 s of CPU | median | longest | worst gain / value |",
            "|---|---|---|---|---|---|",
            _on_drawn_games("nash", range(1000, 1300)),
            _on_drawn_games("optimum", range(2000, 2100)),
            _on_drawn_games("nash", range(42), wider_game),
            _on_drawn_games("optimum", range(21), wider_game),
        ]
    )


if __name__ == "__main__":
    print(run())
