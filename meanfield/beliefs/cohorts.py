"""The filter, derived from a game's transitions.

An agent in one of several states that look alike holds a belief b, with a chance for each. While
it sees nothing, b follows

    db/dt = b Q − b ∘ (e − b·e),

where Q generates the moves among those states, and e is the rate at which each brings something
that the agent would see. Without signals, and without moves into the hidden states, everybody who
starts with the same prior has seen the same. Each such cohort then has one belief at each time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.equations import hamiltonians, per_model
from meanfield.errors import InputError
from meanfield.game.model import Formulas, Model
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.graph import ZERO, Node, ordered, slots_read, substitute, total
from meanfield.symbolic.native import Kernel, compile_kernel

MOST_ALIKE_IF_BELIEFS_DIFFER = 3


class Cohort(NamedTuple):
    """The agents of one group who are in any of some states that look alike."""

    name: str  # such as "S|A.young"
    states: tuple[int, ...]  # the infected ones last
    decisions: tuple[int, ...]
    prior: tuple[float, ...]
    share: float  # of the population, at the start
    watched: tuple[int, ...]  # where one number stands for a belief, it is the chance of these

    def expected(self, by_state: Floats) -> Floats:
        """The mean under the prior, over a last axis of states."""
        return by_state[..., list(self.states)] @ np.array(self.prior)


@per_model
def cohorts_of(model: Model) -> tuple[Cohort, ...]:
    """The cohorts of a game. Raises `InputError` if its hidden states cannot be filtered."""
    groups = [states for states in dict.fromkeys(model.alike) if len(states) > 1]
    for states in groups:
        _check_filterable(model, states)
    return tuple(_cohort(model, states) for states in groups)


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


def _cohort(model: Model, alike: tuple[int, ...]) -> Cohort:
    states = sorted(alike, key=lambda state: bool(model.infected[state]))
    share, infected = float(model.initial[states].sum()), model.infected[states]
    prior = model.initial[states] / share if share else np.eye(len(states))[0]
    labels = zip(*(model.space.labels[state] for state in alike), strict=True)
    mixed = infected.any() and not infected.all()
    return Cohort(
        name=".".join("|".join(dict.fromkeys(column)) for column in labels),
        states=tuple(states),
        decisions=tuple(d for d, choice in enumerate(model.decisions) if choice.states == alike),
        prior=tuple(prior.tolist()),
        share=share,
        watched=tuple(states[-infected.sum() if mixed else -1 :]),
    )


def _check_filterable(model: Model, states: tuple[int, ...]) -> None:
    names = [model.space.names[state] for state in states]
    listed = ", ".join(names[:6]) + (", …" if len(names) > 6 else "")
    if len(states) > MOST_ALIKE_IF_BELIEFS_DIFFER and model.beliefs_differ:
        raise InputError(
            f"hidden: {len(states)} states look alike ({listed}). With signals, or with a "
            "transition into hidden states, beliefs differ from agent to agent, and the limit is "
            f"then {MOST_ALIKE_IF_BELIEFS_DIFFER}. Hide fewer states, or remove the signals and "
            "those transitions."
        )
    anywhere = dict(enumerate(np.random.default_rng(0).uniform(0.1, 0.9, model.layout.size)))
    for control in model.game.controls:
        played = [model.played.get(f"{control}[{name}]", ZERO) for name in names]
        first, *others = (node.value for node in substitute(played, anywhere))
        if not np.allclose(others, first, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"controls.{control}: This rule acts differently in {listed}, which an agent "
                "cannot tell apart. Let it read only fields that are the same in all of them."
            )


def coefficients(model: Model, formulas: Formulas, cohort: Cohort) -> list[list[Node]]:
    """A row for each of the cohort's states: the rate to each other one, and last the income.

    In the state's own place stands its rate of leaving the cohort. Income is the reward per unit
    time, with lumps and the value of each state that is left for.
    """
    values, places = model.value_nodes(), {state: n for n, state in enumerate(cohort.states)}
    rows = {state: [*[ZERO] * len(places), formulas.rewards[state]] for state in cohort.states}
    for move, rate, lump in zip(model.moves, formulas.rates, formulas.lumps, strict=True):
        if move.source in rows:
            row = rows[move.source]
            row[places.get(move.target, places[move.source])] += rate
            row[-1] += rate * (lump if move.target in rows else lump + values[move.target])
    return list(rows.values())


def filter_drift(
    model: Model, formulas: Formulas, cohort: Cohort, belief: Sequence[Node]
) -> list[Node]:
    """The right side of the filter, for an agent who plays its own controls and has no signals."""
    rows, places = coefficients(model, formulas, cohort), range(len(belief))
    leaving = total(belief[i] * rows[i][i] for i in places)
    return [
        total(belief[j] * rows[j][i] for j in places if j != i)
        + belief[i] * (leaving - total(rows[i][:-1]))
        for i in places
    ]


@per_model
def coefficient_kernels(model: Model) -> dict[str, Kernel]:
    """By the name of the cohort, with the rows end to end."""
    tables = {c.name: coefficients(model, model.formulas, c) for c in cohorts_of(model)}
    return {name: compile_kernel([x for row in rows for x in row]) for name, rows in tables.items()}


@per_model
def linear_decisions(model: Model) -> Bools:
    """Which decisions enter linearly, so that one of the two bounds is always a best choice."""
    sums, linear = hamiltonians(model), []
    signals = list(zip(model.signals, model.signal_rates(model.expander), strict=True))
    for slot, decision in enumerate(model.decisions, start=model.layout.own):
        here = [sums[state] for state in decision.states]
        here += [rate for signal, rate in signals if signal.source in decision.states]
        jumps = [node for node in ordered(here) if node.op in ("lt", "le", "floor")]
        linear.append(slot not in slots_read(derivative(here, [slot]) + jumps))
    return np.array(linear, dtype=bool)


def shared_decisions(model: Model) -> Bools:
    """Which decisions are made on a belief."""
    return np.array([len(decision.states) > 1 for decision in model.decisions], dtype=bool)


def all_or_nothing(model: Model) -> bool:
    """Whether a decision that is made on a belief enters linearly."""
    return bool((linear_decisions(model) & shared_decisions(model)).any())


def watched_states(model: Model) -> Bools:
    """The states whose chance is drawn and judged as "the belief"."""
    return np.isin(range(len(model.space)), [s for c in cohorts_of(model) for s in c.watched])


def by_cohort(model: Model, by_state: np.ndarray) -> Floats:
    """Sum a last axis of states into one of cohorts."""
    sums = [by_state[..., list(cohort.states)].sum(axis=-1) for cohort in cohorts_of(model)]
    return np.stack(sums, axis=-1)


def chances_in(model: Model, shares: Floats) -> Floats:
    """Each state's part of those that look like it. In the mean field that is the mean belief."""
    shares, chances = np.maximum(shares, 0.0), np.ones(shares.shape)
    for cohort in cohorts_of(model):
        part = shares[..., list(cohort.states)] + 1e-300 * np.array(cohort.prior)
        chances[..., list(cohort.states)] = part / part.sum(axis=-1, keepdims=True)
    return chances


def beliefs_in(model: Model, shares: Floats) -> Floats:
    """The mean belief in each cohort along a mean-field path, as one number."""
    return by_cohort(model, chances_in(model, shares) * watched_states(model))
