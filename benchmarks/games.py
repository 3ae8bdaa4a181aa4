"""Ordinary games, drawn at random from the parts that papers use.

A game is SIR, SEIR, SIRS, SEIRS or SIS, with R₀ from 1.3 to 6, a first share of 10⁻² to 10⁻⁶ and a
horizon of 150 to 730 days. Susceptibles choose their activity `a`, at a quadratic, logarithmic,
inverse or linear cost. Some games add two-sided matching, a hospital threshold, a vaccine or a
discount. Every game has the parameters `beta` and `loss`, so that either can be mis-set.
"""

import numpy as np

from meanfield import Choice, Game, Outcome, Transition

_COURSES = ("SIR", "SIR", "SEIR", "SIRS", "SEIRS", "SIS")
_DISTANCING = ("-(1 - a)**2 / 2", "log(a) - a + 1", "0.2 * (1 - 1 / a)", "0.3 * (a - 1)")


def drawn_game(seed: int) -> Game:
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")

    course, distancing = str(rng.choice(_COURSES)), str(rng.choice(_DISTANCING))
    recovery, latent = between(1 / 14, 1 / 3), "E" in course
    matching = " * mean(a, S, default=1)" if rng.random() < 0.45 else ""
    crowding = " * (1 + 2 / (1 + exp(-(I - 0.05) / 0.01)))" if rng.random() < 0.25 else ""
    infection = f"beta * a * total(a, I){matching}"
    transitions = [
        Transition("S", "E" if latent else "I", infection, reward=f"-loss{crowding}"),
        Transition("I", "S" if course == "SIS" else "R", recovery),
    ]
    if latent:
        transitions.append(Transition("E", "I", between(1 / 7, 1 / 2)))
    if course.endswith("RS"):
        transitions.append(Transition("R", "S", between(1 / 365, 1 / 60)))
    controls = {"a": {"S": Choice(min=0.05, max=1), "I": 1}}
    if vaccine := rng.random() < 0.35:
        controls["v"] = {"S": Choice(min=0, max=0.02)}
        by_dose = rng.random() < 0.5
        transitions.append(Transition("S", "R", "v", reward=-between(0.3, 10) if by_dose else 0))
        distancing += "" if by_dose else f" - {between(50, 1000)} * v**2"
    states = {"S": "1 - i0", "E": 0, "I": "i0", "R": 0}
    present = course + "R" * vaccine
    return Game(
        name=f"drawn-{seed}",
        parameters={
            "horizon": int(rng.choice([150, 365, 730])),
            "i0": float(rng.choice([1e-2, 1e-3, 1e-4, 1e-5, 1e-6])),
            "beta": float(f"{recovery * between(1.3, 6):.4g}"),
            "loss": between(5, 400),
        },
        states={"health": {name: share for name, share in states.items() if name in present}},
        infected="E, I" if latent else "I",
        discount=float(rng.choice([0, 0, 0.0002, 0.005])),
        controls=controls,
        transitions=transitions,
        rewards={"S": distancing},
        outcomes={"peak": Outcome("max", "I")},
    )
