"""The filter, derived from a game's transitions.

An agent in one of two states that look alike, 0 and 1, sees only that it has not yet left them.
Its belief a, the chance that it is in state 1, then follows

    da/dt = (1 − a) q₀₁ − a q₁₀ − a (1 − a)(e₁ − e₀),

where q are the rates between the two and e the rates of leaving them. Everybody who starts with
the same prior has seen the same, so each such cohort has one belief at each time.
"""

from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.equations import hamiltonians, per_model
from meanfield.errors import InputError
from meanfield.game.model import Formulas, Model
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import ZERO, Node, ordered, slots_read, substitute
from meanfield.symbolic.native import Kernel, compile_kernel


class Cohort(NamedTuple):
    """The agents of one group who are in either of two states that look alike."""

    name: str  # such as "S|A.young"
    states: tuple[int, int]  # the belief is the chance of the second
    decisions: tuple[int, ...]
    prior: float
    share: float  # of the population, at the start

    def expected(self, by_state: Floats) -> Floats:
        """The mean under the prior, over a last axis of states."""
        return by_state[..., list(self.states)] @ np.array([1 - self.prior, self.prior])


@per_model
def cohorts_of(model: Model) -> tuple[Cohort, ...]:
    """The cohorts of a game. Raises `InputError` if its hidden states cannot be filtered."""
    pairs = [states for states in dict.fromkeys(model.alike) if len(states) > 1]
    for states in pairs:
        _check_filterable(model, states)
    return tuple(_cohort(model, states) for states in pairs)


def required_cohorts(model: Model) -> tuple[Cohort, ...]:
    """The same, for a step that has no meaning without hidden states."""
    if not (cohorts := cohorts_of(model)):
        raise InputError(
            f"In {model.game.name!r} agents know their state, so they hold no beliefs. "
            'List the states that look alike, as in hidden = ["S, E"].'
        )
    return cohorts


def hidden_states(model: Model) -> Bools:
    return np.array([len(states) > 1 for states in model.alike])


def _cohort(model: Model, states: tuple[int, ...]) -> Cohort:
    first, second = sorted(states, key=lambda state: bool(model.infected[state]))
    share = float(model.initial[first] + model.initial[second])
    labels = zip(*(model.space.labels[state] for state in states), strict=True)
    return Cohort(
        name=".".join("|".join(dict.fromkeys(pair)) for pair in labels),
        states=(first, second),
        decisions=tuple(d for d, choice in enumerate(model.decisions) if choice.states == states),
        prior=float(model.initial[second]) / share if share else 0.0,
        share=share,
    )


def _check_filterable(model: Model, states: tuple[int, ...]) -> None:
    names = [model.space.names[state] for state in states]
    if len(states) > 2:
        raise InputError(
            f"hidden: {', '.join(names[:6])} all look alike, so a belief is no longer one number, "
            "which the filter and its certificate need. Hide two states in each entry."
        )
    for move in model.moves:
        if move.target in states and move.source not in states:
            raise InputError(
                f"hidden: {move.key} leads from {model.space.names[move.source]} into the hidden "
                f"states {' and '.join(names)}. A belief would then depend on when the agent "
                "came in, which cannot be filtered here. Remove that transition or set its rate "
                "to 0, or leave these states observed."
            )
    anywhere = dict(enumerate(np.random.default_rng(0).uniform(0.1, 0.9, model.layout.size)))
    for control in model.game.controls:
        played = [model.played.get(f"{control}[{name}]", ZERO) for name in names]
        one, other = (node.value for node in substitute(played, anywhere))
        if not np.isclose(one, other, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"controls.{control}: This rule acts differently in {' and '.join(names)}, which "
                "an agent cannot tell apart. Let it read only fields that are the same in both."
            )


def coefficients(model: Model, formulas: Formulas, cohort: Cohort) -> list[Node]:
    """For each of the cohort's states: the rate to the other, the rate of leaving, and the income.

    Income is the reward per unit time, with lumps and the value of each state that is left for.
    """
    values = model.value_nodes()
    rows = {state: [ZERO, ZERO, formulas.rewards[state]] for state in cohort.states}
    for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
        if move.source in rows:
            row, leaves = rows[move.source], move.target not in rows
            row[leaves] += rate
            row[2] += rate * (lump + values[move.target] if leaves else lump)
    return [node for row in rows.values() for node in row]


def filter_drift(model: Model, formulas: Formulas, cohort: Cohort, belief: Node) -> Node:
    """The right side of the filter, for an agent who plays its own controls."""
    rise, leave_first, _, fall, leave_second, _ = coefficients(model, formulas, cohort)
    return (1 - belief) * (rise - belief * (leave_second - leave_first)) - belief * fall


@per_model
def coefficient_kernels(model: Model) -> dict[str, Kernel]:
    """By the name of the cohort."""
    cohorts = cohorts_of(model)
    return {c.name: compile_kernel(coefficients(model, model.formulas, c)) for c in cohorts}


@per_model
def linear_decisions(model: Model) -> Bools:
    """Which decisions enter linearly, so that one of the two bounds is always a best choice."""
    sums, linear = hamiltonians(model), []
    for slot, decision in enumerate(model.decisions, start=model.layout.own):
        here = [sums[state] for state in decision.states]
        jumps = [node for node in ordered(here) if node.op in ("lt", "le", "floor")]
        linear.append(slot not in slots_read(derivative(here, [slot]) + jumps))
    return np.array(linear, dtype=bool)


def shared_decisions(model: Model) -> Bools:
    """Which decisions are made on a belief."""
    return np.array([len(decision.states) > 1 for decision in model.decisions], dtype=bool)


def all_or_nothing(model: Model) -> bool:
    """Whether a decision that is made on a belief enters linearly."""
    return bool((linear_decisions(model) & shared_decisions(model)).any())


def by_cohort(model: Model, by_state: np.ndarray) -> np.ndarray:
    """Turn a last axis of states into one of cohorts and one of their two states."""
    return by_state[..., np.array([cohort.states for cohort in cohorts_of(model)])]


def beliefs_in(model: Model, shares: Floats) -> Floats:
    """Each cohort's belief along a mean-field path. It is right, so it is a ratio of shares."""
    pairs = np.maximum(by_cohort(model, shares), 0.0)
    return pairs[..., 1] / np.maximum(pairs.sum(axis=-1), np.finfo(float).tiny)
