"""What the reader of a solution should be told about it, or about why there is none."""

import numpy as np

from meanfield.arrays import Bools
from meanfield.beliefs.cohorts import all_or_nothing
from meanfield.dynamics.constraints import unmet
from meanfield.dynamics.equations import rates
from meanfield.dynamics.flow import bounds_on, mesh_of
from meanfield.dynamics.net import largest_stake
from meanfield.dynamics.policy import Policy
from meanfield.game import game_of, model_of
from meanfield.game.infections import case_states
from meanfield.game.model import Model
from meanfield.game.moves import FASTEST_FLOW
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.solver.iteration import FINER_REGRET, JUMP, ROUGH
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.pontryagin import has_thresholds
from meanfield.solver.task import Task
from meanfield.symbolic.graph import slots_read
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_MOST_LISTED = 4
_NOBODY = 1e-9  # a share that is less than one person in almost any country
_COMEBACK = 1e-6  # a share that shows in the results, at the usual tolerance
_INSIDE = 0.499  # of a control's range, from its middle
_SHORTEST_ARC = 0.01  # of the horizon; a shorter stay inside the range is only a switch
_GOES_ON = 0.05  # of their peak: so many infected at the horizon are worth a warning
_STILL_COUNTS = 1e-3  # the weight that the discount leaves to payoffs at the horizon
_HELD_BACK = 0.01  # of the most who ever wait for a flow
_REAL_BREACH = 1e-3  # of a constraint's size: more than the solver's error


def shape_notes(model: Model, linear: Bools, concept: str, policy: Policy) -> tuple[str, ...]:
    """Sentences on jumps that the game does not dictate, and on singular arcs."""
    notes = []
    mesh = mesh_of(model, policy, model.breakpoints)
    low, high = bounds_on(model, mesh)
    places = (mesh.crowd - low) / np.maximum(high - low, 1e-300)
    jumps = np.abs(places[1:, 0] - places[:-1, 2]) > JUMP
    jumps[np.isin(mesh.edges[1:-1], model.breakpoints)] = False
    inside = (np.abs(places[:, 1] - 0.5) < _INSIDE) & linear
    for number, name in enumerate(policy.names):
        if len(times := mesh.edges[1:-1][jumps[:, number]]):
            more = ", …" if len(times) > _MOST_LISTED else ""
            listed = ", ".join(f"{time:.5g}" for time in times[:_MOST_LISTED])
            notes.append(f"{name} jumps at t = {listed}{more}.")
        if (duration := mesh.widths @ inside[:, number]) > _SHORTEST_ARC * model.horizon:
            first, last = mesh.times[inside[:, number], 1][[0, -1]]
            notes.append(
                f"{name} enters linearly, yet lies inside its range for {duration:.3g} units of "
                f"time between t = {first:.4g} and {last:.4g}. Any value is as good there (a "
                "singular arc), so the control is less accurate than the shares and the values."
            )
    notes = notes[:_MOST_LISTED]
    if concept == "nash" and jumps[:, ~linear].any():
        notes.append(
            "A jump can mean that the game has several equilibria, which differ in when it "
            "comes. meanfield.equilibria looks for them."
        )
    return tuple(notes)


def accuracy_notes(task: Task, found: Equilibrium) -> tuple[str, ...]:
    """What was accepted although it is beyond the tolerance."""
    share = found.exploitability / largest_stake(task.model, full(found).values)
    if found.concept == "nash" and share > task.tolerance and not found.game.hidden:
        return (
            f"An agent can still gain {share:.1g} of the largest stake, which is more than the "
            "tolerance. That is accepted because a control enters linearly. The outcomes can be "
            "less exact still: in games with a latent stage, by 0.1 % or so.",
        )
    if found.concept == "optimum" and task.has_distant_gain:
        return (
            "The planner gains by switching some controls back and forth, and the faster the "
            f"better. Yet faster switching could add about {task.residual:.1g} of the stake.",
        )
    return ()


def horizon_notes(found: Equilibrium, *, may_be_endless: bool = True) -> tuple[str, ...]:
    """A warning if the horizon cuts off an epidemic whose later payoffs would still count."""
    model = model_of(found.game)
    infected = full(found).shares.to_numpy()[:, case_states(model)].sum(axis=1)
    weight, last = np.exp(-model.discount * model.horizon), infected[-1]
    goes_on = last > _GOES_ON * infected.max() or last > max(infected[-2], 1e-12)
    if not (goes_on and weight > _STILL_COUNTS):
        return ()
    later = "count only through terminal_rewards" if found.game.terminal_rewards else "are left out"
    endless = ", or horizon = inf" if model.discount else ", or a discount and horizon = inf"
    return (
        f"The epidemic is not over at the horizon, where a share of {last:.2g} is infected. Later "
        f"payoffs {later}, which can change the policy. Try a longer horizon"
        f"{endless * may_be_endless}.",
    )


def flow_notes(found: Equilibrium) -> tuple[str, ...]:
    """A warning for each flow that the shortest wait holds back while many are still waiting."""
    model = model_of(found.game)
    if not (flows := {(m.name, m.flow): k for k, m in enumerate(model.moves) if m.flow}):
        return ()
    times, shares = found.shares.index.to_numpy(), full(found).shares.to_numpy()
    each = evaluate(model.kernel(rates), pack(model.layout, times, shares, found.policy(times)))
    notes = []
    for (name, flow), move in flows.items():
        waiting, pace = shares[:, flow.among].sum(axis=1), each[:, move] / flow.fastest
        if np.isclose(pace, 1).any() and (pace * waiting).max() > _HELD_BACK * waiting.max():
            notes.append(
                f"The flow {name} falls short of what you gave it once a share of less than about "
                f"{(pace * waiting).max():.2g} is waiting, as nobody's mean wait is shorter than "
                f"{1 / flow.fastest:.2g}, which is 1/{FASTEST_FLOW:,} of the horizon."
            )
    return tuple(notes[:_MOST_LISTED])


def trough_notes(found: Equilibrium) -> tuple[str, ...]:
    """A warning if the infection comes back from a share that is less than one person."""
    model, shares = model_of(found.game), full(found).shares.to_numpy()
    # Each infected state that a rate reads may be a strain, with troughs that another one hides.
    read, strains = slots_read(model.formulas.rates), dict[str, list[int]]()
    for state in np.flatnonzero(model.infected).tolist():
        if model.layout.shares + state in read:
            strains.setdefault(f"in {model.space.labels[state][0]}", []).append(state)
    for name, states in {"infected": model.infected, **strains}.items():
        path = shares[:, states].sum(axis=1)
        earlier, later = np.maximum.accumulate(path), np.maximum.accumulate(path[::-1])[::-1]
        fallen = (path < _NOBODY) & (10 * path < earlier)
        if (troughs := fallen & (later > _COMEBACK)).any():
            times, lowest = found.shares.index, np.where(fallen, path, np.inf).argmin()
            return (
                f"The share {name} falls below {_NOBODY:g} near t = {times[troughs.argmax()]:.4g}, "
                f"and later comes back. At its lowest it is about {path[lowest]:.0e}, near t = "
                f"{times[lowest]:.4g}. In any real population the infection would die out there, "
                "so what follows holds only if it is brought in again. To model that, add a small "
                "rate of infection from outside.",
            )
    return ()


def failure(task: Task, concept: str, nearest: Equilibrium | None = None) -> NearMissError:
    """Why no solution was found, and how near the solver came."""
    model = task.model
    # This raises its own error if the game cannot be integrated at all.
    nearest = nearest or assess(game_of(model), task.nearest or task.reference, concept, ROUGH)
    if _REAL_BREACH < task.least_breach < np.inf:
        return NearMissError(unmet(model, "planner", task.least_breach), nearest)
    if all_or_nothing(model) and concept == "internalised":
        cause = (
            "A choice that is made on a belief enters linearly here, and only nash has a method "
            "for that. Use nash, or score a policy of your own."
        )
    elif task.has_distant_gain:
        cause = (
            "Whatever the crowd settles on, a very different choice is better. There may be no "
            "solution in which all agents in a state act alike. Try another start."
        )
    elif has_thresholds(model):
        cause = (
            "A rate or a reward jumps when a share passes a threshold, and the solver follows "
            "slopes. Replace the step by a steep ramp."
        )
    elif task.budget.is_spent:
        cause = (
            "The solver gave up after all the work that it may do. Try a larger tolerance, a "
            "shorter horizon or another start."
        )
    else:
        cause = (
            "No method converged. There may be no solution in which all agents in a state act "
            "alike. Try another start, a larger tolerance or a shorter horizon."
        )
    if concept != "nash" and task.nearest_regret < np.inf:
        cause = f"It falls short of the concept by {task.nearest_regret:.1g} of the stake. {cause}"
    return NearMissError(cause, nearest, _enough(task, nearest))


def _enough(task: Task, nearest: Equilibrium) -> float:
    """The tolerance at which the method that came nearest would have stopped there."""
    regret = task.nearest_regret
    if nearest.concept == "nash" and not nearest.game.hidden:
        regret = max(regret, nearest.exploitability / largest_stake(task.model, nearest.values))
    if task.is_small:
        enough = task.tolerance * regret / task.acceptable
    else:  # proximal steps ask for half the tolerance, and the other methods for far less
        enough = regret * (2 if task.problem.linear.any() else FINER_REGRET)
    # A method asks more than a small regret, such as an accurate flow, and may have failed in that.
    return max(enough, 10 * task.tolerance)
