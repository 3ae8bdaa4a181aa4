"""The planner, who sets every decision so as to maximise the population's mean payoff.

With a parameter `planner_cost` = k, the planner also pays k/2 Σ x_s (c_s − c_s^Nash)² per unit time
(Cho, 2020, equation 34). Pontryagin's conditions hold at every local optimum, so the planner climbs
from several policies and keeps the best.
"""

import numpy as np

from meanfield.dynamics import equations
from meanfield.dynamics.equations import TRACE_SHARE, decisions_by_states, per_model
from meanfield.dynamics.flow import Flow, base_edges, bounds_on, mesh_of, resolved, split
from meanfield.dynamics.policy import Policy, refined, samples_of
from meanfield.errors import InputError
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.solver.choice import prescribed, regret, variations
from meanfield.solver.problem import Problem, make_problem, moving_together
from meanfield.solver.search import JUMP, ROUGH, Search, Task
from meanfield.solver.strategy import solution
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import ZERO, Node, apply, ordered, substitute, total, variable
from meanfield.symbolic.native import evaluate

_MOST_CLIMBS = 60
_MOST_LEAPS = 100
_CLOSE = 2e-3  # of the payoffs: a rough optimum this far behind the best may yet overtake it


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
        departure = variable(layout.crowd + d) - variable(layout.size + 2 * layout.decisions + d)
        governed = total(shares[state] for state in decision.states)
        terms.append(-planner_cost(model) / 2 * governed * departure**2)
    return model.conforming(terms)


def _hamiltonian(model: Model) -> list[Node]:
    return [total(_terms(model, equations.prospects(model)))]


def _foreseen_terms(model: Model) -> list[Node]:
    foresight = variable(model.layout.foresight)
    return _terms(model, [[foresight * term for term in p] for p in equations.prospects(model)])


def _joint_objective(model: Model) -> list[Node]:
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
    no_future = dict.fromkeys(range(model.layout.values, model.layout.crowd), 0.0)
    return [*substitute(_hamiltonian(model), no_future), _final_payoff(model)]


@per_model
def optimum(model: Model) -> Problem:
    layout = model.layout
    floors = [apply("max", share, TRACE_SHARE) for share in model.share_nodes()]
    terms = substitute(_foreseen_terms(model), dict(enumerate(floors, start=layout.shares)))
    read = equations.decisions_read(terms, layout.crowd, layout.decisions)
    by_states = {}
    for states, members in decisions_by_states(model).items():
        moved = sum(1 << d for d in members)
        objective = total(term for bits, term in zip(read, terms, strict=True) if bits & moved)
        by_states[states] = moving_together(model, objective, members)
    kernels = map(model.kernel, (equations.drift, _costate_slopes, _final_costates))
    problem = make_problem(
        model,
        Flow(model.initial, *kernels),
        [by_states[decision.states] for decision in model.decisions],
        [total(floors[state] for state in decision.states) for decision in model.decisions],
    )
    return problem._replace(spare_slots=3 * layout.decisions, joint=model.kernel(_joint_objective))


def objective_on(model: Model, mesh: Mesh) -> float:
    """What the planner achieves with the shares and controls on `mesh`."""
    payoffs = evaluate(model.kernel(_payoffs), mesh.rows)
    with np.errstate(invalid="ignore", over="ignore"):
        payoffs *= np.exp(-model.discount * mesh.times)[..., None]
        achieved = float(mesh.by_cell(payoffs[..., 0]).sum() + payoffs[-1, 2, 1])
    return achieved if np.isfinite(achieved) else -np.inf


def _thresholds(model: Model) -> list[Node]:
    """The steps in the Hamiltonian that depend on the shares."""
    layout, nodes = model.layout, ordered(_hamiltonian(model))
    moved: dict[Node, bool] = {}
    for node in nodes:
        is_share = node.op == "input" and layout.shares <= node.value < layout.values
        moved[node] = is_share or any(moved[arg] for arg in node.args)
    return [node for node in nodes if moved[node] and node.op in ("lt", "le", "floor")]


def threshold_notes(model: Model, mesh: Mesh) -> list[str]:
    """A warning if the path crosses a step. It has no slope, so the costates cannot feel it."""
    if not (model.decisions and _thresholds(model)):
        return []
    sides = evaluate(model.kernel(_thresholds), mesh.rows[:, 1])
    crossings = mesh.edges[1:-1][(sides[1:] != sides[:-1]).any(axis=-1)]
    return [
        f"A share passes a threshold near t = {time:.4g}. If a rate or a reward jumps there, this "
        "may not be the optimum: the planner does not weigh moving that time. Use a smooth formula."
        for time in crossings[:1]
    ]


def plan(task: Task, nash: Policy | None, guesses: list[Policy]) -> Mesh | None:
    """The best optimum found from `guesses`, the Nash policy, the reference and its variations."""
    model = task.model
    usual = _opening(task, task.reference, nash)
    openings = [_opening(task, policy, nash) for policy in [*guesses, nash] if policy]
    for controls in [usual.crowd, *variations(model, usual.rows, usual.crowd)]:
        openings.append(usual.copy())
        openings[-1].play(controls)
    climbed = sorted((_climbed(task, mesh) for mesh in openings), key=lambda pair: -pair[0])
    scale = max(abs(climbed[0][0]), abs(climbed[0][0] - climbed[-1][0]))
    best, residual, most, tried = None, np.inf, climbed[0][0] - 10 * ROUGH * scale, np.inf
    for height, mesh in climbed:
        if height < most - _CLOSE * scale or (best and tried - height < ROUGH * scale / 10):
            continue
        found, tried = solution(task, mesh), height
        if found and (achieved := objective_on(model, found)) > most:
            best, residual, most = found, task.residual, achieved
    task.residual = residual if best else task.residual
    return best


def _opening(task: Task, policy: Policy, nash: Policy | None) -> Mesh:
    model = task.model
    if nash is None or planner_cost(model).equals(0):
        return mesh_of(model, policy, base_edges(model), task.problem.spare_slots)
    mesh = mesh_of(model, policy, nash.times, task.problem.spare_slots)
    mesh.spare[..., 2 * len(model.decisions) :] = samples_of(refined(nash, mesh.edges))
    return mesh


def _climbed(task: Task, opening: Mesh) -> tuple[float, Mesh]:
    """Move towards the best reply for as long as that helps, which cannot end at a saddle."""
    model, search, length = task.model, Search(task, opening), 1.0
    for climb in range(_MOST_CLIMBS):
        if climb % 10 == 5:
            search.move_to(resolved(model, task.problem.flow, search.mesh, ROUGH)[0])
        point = search.point()[0]
        direction = search.image_of(point) - point
        height = objective_on(model, search.mesh)
        while length > 1e-3:
            search.play(point + length * direction)
            if (gain := objective_on(model, search.mesh) - height) > 0:
                break
            length /= 3
        else:
            search.play(point)
            break
        if gain < 1e-8 * length * abs(height):
            break
        length = min(2 * length, 0.9)
    mesh = resolved(model, task.problem.flow, search.mesh, ROUGH)[0]
    height = objective_on(model, mesh)
    if regret(model, task.problem, mesh) > ROUGH * abs(height):
        return _leapt(task, mesh)
    return height, mesh


def _leapt(task: Task, mesh: Mesh) -> tuple[float, Mesh]:
    """Move the times of the jumps, ever more finely. A climb cannot: it never crosses a dip."""
    model = task.model
    for _ in range(_MOST_LEAPS):
        if better := _leap(task, mesh):
            mesh = better
            continue
        low, high = bounds_on(model, mesh)
        jumps = (np.abs(np.diff(mesh.crowd[:, 1], axis=0)) > (high - low)[1:, 1] / 2).any(axis=-1)
        beside = (np.append(jumps, False) | np.append(False, jumps)) & (
            mesh.widths > task.tolerance * model.horizon
        )
        if not beside.any():
            break
        mesh = split(model, mesh, np.where(beside, 4, 1))
        task.problem.flow.run(mesh)
    return objective_on(model, mesh), mesh


def _leap(task: Task, mesh: Mesh) -> Mesh | None:
    """`mesh` with the best controls of all in the cells where they promise most, if that helps."""
    model, problem, middles = task.model, task.problem, mesh.rows[:, 1].copy()
    height, joint = objective_on(model, mesh), model.kernel(_joint_objective)
    best = prescribed(model, problem, middles, mesh.crowd[:, 1])
    middles[:, model.layout.crowd : model.layout.size] = np.tile(best, 2)
    promise = (evaluate(joint, middles) - evaluate(joint, mesh.rows[:, 1]))[:, 0]
    low, high = bounds_on(model, mesh)
    far = (np.abs(best - mesh.crowd[:, 1]) > JUMP * (high - low)[:, 1]).any(axis=-1)
    ranked = np.argsort(-promise * far)[: np.count_nonzero(far & (promise > 0))]
    while len(ranked):
        task.iterations += 1
        trial, controls = mesh.copy(), mesh.crowd.copy()
        controls[ranked] = best[ranked, None]
        trial.play(np.clip(controls, low, high))
        problem.flow.run(trial)
        if objective_on(model, trial) > height:
            return trial
        ranked = ranked[: len(ranked) // 2]
    return None
