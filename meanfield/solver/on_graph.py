"""Solve a game on a static graph, by the usual methods on its rewrite.

Only the objectives differ. An agent who sees nothing weighs all its edges, though its state holds
one. And each decision moves the hazards, which every view reads, so the planner's objectives are
taken apart at the sums, or their size would grow as the square of the views.
"""

from collections.abc import Sequence
from dataclasses import replace

from meanfield.dynamics import equations
from meanfield.dynamics.constraints import binding, check_start
from meanfield.dynamics.flow import myopic_reply, policy_of
from meanfield.dynamics.net import largest_stake, net_model
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.networks.static.game import StaticGame, static_game
from meanfield.networks.static.result import assess_on_graph
from meanfield.networks.static.unseeing import along_all_edges
from meanfield.numerics.mesh import Mesh
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver import planner, pontryagin
from meanfield.solver.iteration import ROUGH
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.problem import Problem, make_problem
from meanfield.solver.remarks import accuracy_notes, failure
from meanfield.solver.task import Task
from meanfield.solver.with_horizon import (
    check_small_enough,
    nash_for_planner,
    solved_mesh,
    with_price_of_anarchy,
)
from meanfield.symbolic.calculus import gradient
from meanfield.symbolic.graph import (
    ZERO,
    Node,
    apply,
    constant,
    ordered,
    substitute,
    total,
    variable,
)


def solve_on_graph(
    game: Game, concept: str, guess: Policy | None, start: PolicyLike | None, tolerance: float
) -> Equilibrium:
    static = static_game(model_of(game))
    model = net_model(static.inner)
    reference = myopic_reply(model) if start is None else _opening(static, start)
    task = Task(model, _problem(static, model, concept), reference, tolerance, start is not None)
    wanted = static.inner if static.views.sees else static.model
    if guess is not None:  # that of a similar game may be for other views
        fits = guess.names == tuple(decision.name for decision in wanted.decisions)
        guess = static.inner_policy(guess) if fits else None
    if concept != "optimum":
        return _result(static, task, concept, solved_mesh(task, guess))
    check_start(static.model)
    check_small_enough(task)
    nash = nash_for_planner(game, lambda: solve_on_graph(game, "nash", None, None, tolerance))
    selfish = static.inner_policy(nash.policy) if nash else None
    mesh = planner.plan(task, selfish, guess, widely=True)
    found = _result(static, task, concept, mesh)
    assert mesh is not None
    prices = pontryagin.shadow_prices(model, mesh) / static.written.people
    figures, notes = binding(model, mesh, prices)
    notes = (*found.notes, *map(static.in_authors_words, notes))
    notes += tuple(pontryagin.threshold_notes(model, mesh))
    return with_price_of_anarchy(
        replace(found, outcomes={**found.outcomes, **figures}, notes=notes), nash
    )


def _opening(static: StaticGame, start: PolicyLike) -> Policy:
    """A start may name the views, or the author's states."""
    try:
        return static.spread(as_policy(static.model, start)[0])
    except InputError:
        if not static.views.sees:
            raise
        return as_policy(static.inner, start)[0]


def _problem(static: StaticGame, model: Model, concept: str) -> Problem:
    if concept == "optimum":
        return pontryagin.optimum_by(model, _taken_apart)
    if static.views.sees:
        # The methods hold every decision to the same regret, for all of the time. Beside many cases
        # nobody stays for long, and it is enough that the certificate bears those decisions out.
        views, first = static.views.listed, static.views.kinds.first_source
        cases = (sum(views[decision.states[0]].counts[first:]) for decision in model.decisions)
        weights = [constant(max(count, 1) ** -3.0) for count in cases]
        objectives = [w * one for w, one in zip(weights, equations.objectives(model), strict=True)]
        problem = make_problem(model, objectives, weights=weights)
    else:
        problem = make_problem(model, equations.objectives(along_all_edges(static, model)))
    return problem._replace(foresight=float(concept != "myopic"))


def _taken_apart(model: Model, terms: Sequence[Node]) -> list[Node]:
    """For each decision, the parts of Σ `terms` that only its states' decisions enter.

    Each part is weighted by the slope of the whole in it. The whole is usually linear in them, and
    otherwise the slopes in the controls are still the true ones.
    """
    layout, whole = model.layout, total(terms)
    nodes = ordered([whole])
    read = dict(
        zip(nodes, equations.decisions_read(nodes, layout.crowd, layout.decisions), strict=True)
    )
    groups = equations.decisions_by_states(model)
    masks = {states: sum(1 << d for d in members) for states, members in groups.items()}

    def group_of(node: Node) -> tuple[int, ...] | None:
        states = model.decisions[read[node].bit_length() - 1].states if read[node] else None
        return None if states is None or read[node] & ~masks[states] else states

    joints = [node for node in nodes if read[node] and group_of(node) is None]
    parts = list(dict.fromkeys(filter(group_of, [whole, *(a for n in joints for a in n.args)])))
    slots = model.spare.then(parts=len(parts))["parts"]
    cut = dict(zip(parts, map(variable, slots), strict=True))
    for node in joints:
        cut[node] = apply(node.op, *(cut.get(arg, arg) for arg in node.args))
    slopes = substitute(
        gradient(cut.get(whole, whole), slots), dict(zip(slots, parts, strict=True))
    )
    own = {layout.crowd + d: variable(layout.own + d) for d in range(layout.decisions)}
    objectives = dict.fromkeys(groups, ZERO)
    for part, moved, slope in zip(parts, substitute(parts, own), slopes, strict=True):
        objectives[group_of(part) or ()] += slope * moved
    return [objectives[decision.states] for decision in model.decisions]


def _result(static: StaticGame, task: Task, concept: str, mesh: Mesh | None) -> Equilibrium:
    if mesh is None:
        nearest = assess_on_graph(static, task.nearest or task.reference, concept, ROUGH)
        miss = failure(task, concept, nearest)
        raise NearMissError(static.in_authors_words(str(miss)), nearest, miss.enough)
    policy = policy_of(task.model, mesh, mesh.crowd)
    found = assess_on_graph(static, policy, concept, task.tolerance / 10)
    limit = task.acceptable * largest_stake(static.model, full(found).values)
    if concept == "nash" and not found.exploitability <= limit:
        cause = "The methods converged, but the certificate does not bear them out."
        enough = task.tolerance * found.exploitability / limit
        raise NearMissError(f"{cause} Try another start.", found, enough)
    notes = (*accuracy_notes(task, found), *found.notes)
    return replace(found, residual=task.residual, iterations=task.iterations, notes=notes)
