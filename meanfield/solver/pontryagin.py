"""The planner's problem: set every decision so as to maximise the population's mean payoff.

By Pontryagin's principle the controls maximise Σ x_s H_s, in which costates λ stand for the values,
and −dλ/dt = ∂(Σ x_s H_s)/∂x − ρλ. With a parameter `planner_cost` = k, the planner also pays
k/2 Σ x_s (c_s − c_s^Nash)² per unit time (Cho, 2020, equation 34). Each constraint g ≤ 0 takes
ν g from the sum, where the multiplier ν ≥ 0 is zero unless the constraint binds.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics import equations
from meanfield.dynamics.constraints import excesses
from meanfield.dynamics.equations import TRACE_SHARE, decisions_by_states, per_model
from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.solver.problem import Problem, make_problem, moving_together
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import ZERO, Node, apply, ordered, substitute, total, variable
from meanfield.symbolic.native import evaluate


def planner_cost(model: Model) -> Node:
    cost = model.parameters.get("planner_cost", ZERO)
    if cost.is_constant and cost.value < 0:
        raise InputError(
            f"parameters.planner_cost: This is {cost.value:g}. It must not be negative."
        )
    return cost


def _terms(model: Model, futures: list[list[Node]]) -> list[Node]:
    """The summands of Σ x_s H_s, given what the moves out of each state add to H_s."""
    layout, shares, terms = model.layout, model.share_nodes(), []
    for share, reward, future in zip(shares, model.formulas.rewards, futures, strict=True):
        terms += [share * term for term in (reward, *future)]
    for d, decision in enumerate(model.decisions):
        departure = variable(layout.crowd + d) - variable(model.spare["nash_policy"][d])
        governed = total(shares[state] for state in decision.states)
        terms.append(-planner_cost(model) / 2 * governed * departure**2)
    prices = map(variable, multiplier_slots(model))
    terms += [-price * excess for price, excess in zip(prices, excesses(model), strict=True)]
    return model.conforming(terms)


def multiplier_slots(model: Model) -> range:
    return model.spare["multipliers"]


def _hamiltonian(model: Model) -> list[Node]:
    return [total(_terms(model, equations.prospects(model)))]


def _foreseen_terms(model: Model) -> list[Node]:
    foresight = variable(model.layout.foresight)
    return _terms(model, [[foresight * term for term in p] for p in equations.prospects(model)])


def joint_objective(model: Model) -> list[Node]:
    return [total(_foreseen_terms(model))]


def _costate_slopes(model: Model) -> list[Node]:
    slopes = gradient(_hamiltonian(model)[0], range(model.layout.shares, model.layout.values))
    pairs = zip(slopes, model.value_nodes(), strict=True)
    return [slope - model.discount * costate for slope, costate in pairs]


def _final_payoff(model: Model) -> Node:
    return total(x * g for x, g in zip(model.share_nodes(), model.formulas.terminal, strict=True))


def _final_costates(model: Model) -> list[Node]:
    return gradient(_final_payoff(model), range(model.layout.shares, model.layout.values))


def _payoffs(model: Model) -> list[Node]:
    unpaid = [*range(model.layout.values, model.layout.crowd), *multiplier_slots(model)]
    return [*substitute(_hamiltonian(model), dict.fromkeys(unpaid, 0.0)), _final_payoff(model)]


def _whole_terms(model: Model, terms: Sequence[Node]) -> list[Node]:
    """For each decision, the terms that it enters."""
    read = equations.decisions_read(terms, model.layout.crowd, model.layout.decisions)
    by_states = {}
    for states, members in decisions_by_states(model).items():
        moved = sum(1 << d for d in members)
        objective = total(term for bits, term in zip(read, terms, strict=True) if bits & moved)
        by_states[states] = moving_together(model, objective, members)
    return [by_states[decision.states] for decision in model.decisions]


@per_model
def optimum(model: Model) -> Problem:
    return optimum_by(model, _whole_terms)


def optimum_by(model: Model, objectives: Callable[[Model, Sequence[Node]], list[Node]]) -> Problem:
    """`objectives` makes each decision's objective from the summands of Σ x_s H_s."""
    floors = [apply("max", share, TRACE_SHARE) for share in model.share_nodes()]
    terms = substitute(_foreseen_terms(model), dict(enumerate(floors, start=model.layout.shares)))
    problem = make_problem(
        model,
        objectives(model, terms),
        (_costate_slopes(model), _final_costates(model)),
        [total(floors[state] for state in decision.states) for decision in model.decisions],
    )
    margins, slots = [*problem.derivatives.margins, *excesses(model)], multiplier_slots(model)
    return problem._replace(
        derivatives=replace(problem.derivatives, margins=margins, multipliers=slots),
        spare_slots=model.spare.up_to("multipliers"),
        joint=model.kernel(joint_objective),
    )


def objective_on(model: Model, mesh: Mesh) -> float:
    """What the planner achieves with the shares and controls on `mesh`."""
    payoffs = evaluate(model.kernel(_payoffs), mesh.rows)
    with np.errstate(invalid="ignore", over="ignore"):
        payoffs *= np.exp(-model.discount * mesh.times)[..., None]
        achieved = float(mesh.by_cell(payoffs[..., 0]).sum() + payoffs[-1, 2, 1])
    return achieved if np.isfinite(achieved) else -np.inf


def payoff_rate(model: Model, row: Floats) -> float:
    """What the planner earns in a unit of time, with the shares and controls in `row`."""
    return float(evaluate(model.kernel(_payoffs), row)[0])


def _thresholds(model: Model) -> list[Node]:
    """The steps in the Hamiltonian that depend on the shares."""
    layout, nodes = model.layout, ordered(_hamiltonian(model))
    moved: dict[Node, bool] = {}
    for node in nodes:
        is_share = node.op == "input" and layout.shares <= node.value < layout.values
        moved[node] = is_share or any(moved[arg] for arg in node.args)
    return [node for node in nodes if moved[node] and node.op in ("lt", "le", "floor")]


def has_thresholds(model: Model) -> bool:
    return bool(model.decisions and _thresholds(model))


def threshold_notes(model: Model, mesh: Mesh) -> list[str]:
    """A warning if the path crosses a step. It has no slope, so the costates cannot feel it."""
    if not has_thresholds(model):
        return []
    sides = evaluate(model.kernel(_thresholds), mesh.rows[:, 1])
    crossings = mesh.edges[1:-1][(sides[1:] != sides[:-1]).any(axis=-1)]
    return [
        f"A share passes a threshold near t = {time:.4g}. If a rate or a reward jumps there, this "
        "may not be the optimum: the planner does not weigh moving that time. Use a smooth formula."
        for time in crossings[:1]
    ]


def gain_from_breaches(model: Model, mesh: Mesh) -> float:
    """What the planner gains by breaking the constraints as far as it does on `mesh`."""
    if not model.constraints:
        return 0.0
    slots, excess = multiplier_slots(model), evaluate(model.kernel(excesses), mesh.rows).clip(0)
    gains = (mesh.rows[..., slots.start : slots.stop] * excess).sum(axis=-1)
    return float(mesh.by_cell(np.exp(-model.discount * mesh.times) * gains).sum())


def shadow_prices(model: Model, mesh: Mesh) -> Floats:
    """For each constraint, what the planner would gain per unit if it were loosened throughout."""
    discounts = np.exp(-model.discount * mesh.times)
    slots = multiplier_slots(model)
    return np.array([mesh.by_cell(discounts * mesh.rows[..., slot]).sum() for slot in slots])
