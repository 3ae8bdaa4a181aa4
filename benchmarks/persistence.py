"""How often the interval of `size --outcome extinction` holds a size that is known exactly.

Among N agents SIS is a birth–death chain, whose chance of having died out is a matrix exponential.
Run it with `python -m benchmarks.persistence [STUDIES]`.
"""

import sys
from itertools import count

import numpy as np
from scipy.linalg import expm

import meanfield
import validation

CHANCES = (0.5, 0.1)
R0, HORIZON = 1.5, 10


def endemic_sis() -> meanfield.Equilibrium:
    game = meanfield.Game(
        start="stationary",
        infected="I",
        discount=1,
        parameters={"horizon": HORIZON},
        states={"health": {"S": 0.5, "I": 0.5}},
        transitions=[
            meanfield.Transition("S", "I", f"{R0} * I"),
            meanfield.Transition("I", "S", 1),
        ],
    )
    return meanfield.solve(game)


def exact_size(chance: float) -> int:
    """The least multiple of 3, as a third start infected, that dies out with at most `chance`."""
    for n in count(3, 3):
        ill = np.arange(n + 1.0)
        rates = np.diag((R0 * ill * (n - ill) / (n - 1))[:-1], 1) + np.diag(ill[1:], -1)
        if expm(HORIZON * (rates - np.diag(rates.sum(axis=1))))[n // 3, 0] <= chance:
            break
    return n


def main(studies: int = 100) -> None:
    equilibrium = endemic_sis()
    for chance in CHANCES:
        truth = exact_size(chance)
        found = [
            validation.sufficient_size(equilibrium, "extinction", chance, seed=seed, jobs=1)
            for seed in range(studies)
        ]
        low, high = np.array([one.n_ci for one in found]).T
        held = ((low <= truth) & (truth <= high)).sum()
        print(
            f"chance {chance}: N = {truth} is held by {held} of "
            f"{studies} intervals. Median answer {np.median([one.n for one in found]):g}, "
            f"median interval {np.median(low):g} to {np.median(high):g}."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
