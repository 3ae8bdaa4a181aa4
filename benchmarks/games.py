"""Games that are drawn at random from the parts that papers use.

An ordinary game is SIR, SEIR, SIRS, SEIRS or SIS, with R₀ from 1.3 to 6, a first share of 10⁻² to
10⁻⁶ and a horizon of 150 to 730 days. Susceptibles choose their activity `a`, at a quadratic,
logarithmic, inverse or linear cost. Some games add two-sided matching, a hospital threshold, a
vaccine or a discount.

A composed game joins two of `FEATURES`, with a smooth cost and a first share of 10⁻² to 10⁻⁴.

Every game has the parameters `beta` and `loss`, so that either can be mis-set.
"""

from functools import partial
from itertools import combinations

import numpy as np

from meanfield import Choice, Game, Network, Outcome, Signal, Transition

FEATURES = ("ages", "seasons", "behaviours", "degrees", "hidden", "tests", "strains", "mandate")
# Ages and degrees both say who meets whom, tests imply hidden states, and a strain has no latency.
_APART = ({"ages", "degrees"}, {"hidden", "tests"}, {"hidden", "strains"}, {"tests", "strains"})
_PAIRS = [pair for pair in combinations(FEATURES, 2) if set(pair) not in _APART]

_COURSES = ("SIR", "SIR", "SEIR", "SIRS", "SEIRS", "SIS")
_DISTANCING = ("-(1 - a)**2 / 2", "log(a) - a + 1", "0.2 * (1 - 1 / a)", "0.3 * (a - 1)")


def drawn_game(seed: int) -> Game:
    rng = np.random.default_rng(seed)
    spread = partial(between, rng)
    course, distancing = str(rng.choice(_COURSES)), str(rng.choice(_DISTANCING))
    recovery, latent = spread(1 / 14, 1 / 3), "E" in course
    matching = " * mean(a, S, default=1)" if rng.random() < 0.45 else ""
    crowding = " * (1 + 2 / (1 + exp(-(I - 0.05) / 0.01)))" if rng.random() < 0.25 else ""
    infection = f"beta * a * total(a, I){matching}"
    transitions = [
        Transition("S", "E" if latent else "I", infection, reward=f"-loss{crowding}"),
        Transition("I", "S" if course == "SIS" else "R", recovery),
    ]
    if latent:
        transitions.append(Transition("E", "I", spread(1 / 7, 1 / 2)))
    if course.endswith("RS"):
        transitions.append(Transition("R", "S", spread(1 / 365, 1 / 60)))
    controls = {"a": {"S": Choice(min=0.05, max=1), "I": 1}}
    if vaccine := rng.random() < 0.35:
        controls["v"] = {"S": Choice(min=0, max=0.02)}
        by_dose = rng.random() < 0.5
        transitions.append(Transition("S", "R", "v", reward=-spread(0.3, 10) if by_dose else 0))
        distancing += "" if by_dose else f" - {spread(50, 1000)} * v**2"
    states = {"S": "1 - i0", "E": 0, "I": "i0", "R": 0}
    present = course + "R" * vaccine
    return Game(
        name=f"drawn-{seed}",
        parameters={
            "horizon": int(rng.choice([150, 365, 730])),
            "i0": float(rng.choice([1e-2, 1e-3, 1e-4, 1e-5, 1e-6])),
            "beta": float(f"{recovery * spread(1.3, 6):.4g}"),
            "loss": spread(5, 400),
        },
        states={"health": {name: share for name, share in states.items() if name in present}},
        infected="E, I" if latent else "I",
        discount=float(rng.choice([0, 0, 0.0002, 0.005])),
        controls=controls,
        transitions=transitions,
        rewards={"S": distancing},
        outcomes={"peak": Outcome("max", "I")},
    )


def composed_game(seed: int) -> Game:
    """Successive seeds go through every pair of features."""
    rng, has = np.random.default_rng([seed, 1]), set(_PAIRS[7 * seed % len(_PAIRS)])
    spread, hidden = partial(between, rng), bool(has & {"hidden", "tests"})
    recovery, unaware = spread(1 / 12, 1 / 4), ["S", "E"] if hidden else ["S"]
    beta = "beta * (1 + 0.3 * cos(2 * pi * t / 365))" if "seasons" in has else "beta"
    health: dict[str, str | float] = {"S": "1 - i0", "I": "i0", "R": 0}
    states, parts = {"health": health}, {}
    choice = Choice(min=0.05, max="0.7 if 20 <= t < 80 else 1" if "mandate" in has else 1)
    activity: dict[str, Choice | str | float] = {", ".join(unaware): choice, "I": 1}
    transitions = [Transition("I", "R", recovery)]

    def met(source: str) -> str:
        if "ages" in has:
            return f"(near * total(a, {source}.young) + far * total(a, {source}.old))"
        return f"neighbours(a, {source}) / 5" if "degrees" in has else f"total(a, {source})"

    if hidden:
        health["E"], parts["hidden"], onset = 0, ["S, E"], spread(1 / 7, 1 / 2)
        transitions.append(Transition("S", "E", f"{beta} * a * ({met('I')} + 0.5 * {met('E')})"))
        transitions.append(Transition("E", "I", onset, reward="-loss"))
    else:
        transitions.append(Transition("S", "I", f"{beta} * a * {met('I')}", reward="-loss"))
    if "tests" in has:
        testing, health["Q"], activity["Q"] = spread(0.05, 0.2), 0, 0.3
        transitions.append(Transition("E", "Q", 0.75 * testing))
        transitions.append(Transition("Q", "I", onset, reward="-loss"))
        parts["signals"] = [Signal("negative", {"S": testing, "E": 0.25 * testing})]
    if "strains" in has:
        health["I"], health["J"], activity["J"] = "0.8 * i0", "0.2 * i0", 1
        transitions.append(Transition("S", "J", f"1.3 * {beta} * a * {met('J')}", reward="-loss"))
        transitions.append(Transition("J", "R", recovery))
    if "behaviours" in has:
        states["behaviour"] = {"wary": 0.5, "following": 0.3, "heedless": 0.2}
        del activity[", ".join(unaware)]
        following = "mean(a, S.wary, default=1)"
        for behaviour, rule in zip(states["behaviour"], (choice, following, 1), strict=True):
            activity[", ".join(f"{state}.{behaviour}" for state in unaware)] = rule
        transitions.append(Transition("wary", "heedless", 0.008))
        transitions.append(Transition("heedless", "wary", "0.3 * I"))
    if "ages" in has:
        states["age"] = {"young": 0.6, "old": 0.4}
        parts["fields"] = {"near": {"young": 1.4, "old": 0.6}, "far": {"young": 0.6, "old": 1.0}}
    if "degrees" in has:
        parts["network"] = Network(degrees=[2, 5, 12], shares=[0.4, 0.45, 0.15])
    if rng.random() < 0.4:
        transitions.append(Transition("R", "S", spread(1 / 365, 1 / 120)))
    return Game(
        name=f"composed-{seed}",
        description=" and ".join(sorted(has)),
        parameters={
            "horizon": int(rng.choice([200, 365])),
            "i0": float(rng.choice([1e-2, 1e-3, 1e-4])),
            "beta": float(f"{recovery * spread(1.5, 4):.4g}"),
            "loss": spread(10, 150),
        },
        states=states,
        infected=", ".join(name for name in health if name not in "SR"),
        controls={"a": activity},
        transitions=transitions,
        rewards={", ".join(unaware): str(rng.choice(_DISTANCING[:2]))},
        outcomes={"peak": Outcome("max", "I")},
        **parts,
    )


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")
