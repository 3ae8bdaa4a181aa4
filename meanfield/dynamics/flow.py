"""Where a policy leads: the shares forward in time, and the values of following it backward.

Both are integrated twice, the second time with every step halved, and the mesh is refined until
the two agree.
"""

import warnings
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meanfield.arrays import Floats, Ints
from meanfield.dynamics.equations import (
    bounds,
    chooser_for,
    drift,
    rates,
    terminal_values,
    value_slopes,
)
from meanfield.dynamics.net import baseline, net_model
from meanfield.dynamics.policy import Policy, bernstein, refined, samples_of, through_samples
from meanfield.errors import ConvergenceError, InputError
from meanfield.game import Game, model_of
from meanfield.game.checks import bad_rate, check_bounds
from meanfield.game.combinations import check_combines
from meanfield.game.model import Model
from meanfield.numerics.argmax import choose_all
from meanfield.numerics.mesh import (
    MOST_CELLS,
    MOST_NUMBERS,
    Mesh,
    drift_apart,
    parts_needed,
    step_errors,
)
from meanfield.numerics.times import merged
from meanfield.symbolic.graph import ZERO, Node, apply
from meanfield.symbolic.native import Kernel, evaluate

BASE_CELLS = 200
_MOST_REFINEMENTS = 40
_EXPLODED = 1e12  # times the starting population, which no sensible open game reaches
_JAGGED = (2e-6, 2e-5)  # tolerances for a policy that would need more cells than a mesh may have


class Flow(NamedTuple):
    """A forward and a backward equation."""

    start: Floats
    drift: Kernel
    slope: Kernel
    terminal: Kernel
    of_costates: bool = False  # whose errors count in proportion to the shares

    def run(self, mesh: Mesh) -> None:
        mesh.forward(self.drift, self.start)
        mesh.backward(self.slope, self.terminal)


def flow_of(model: Model) -> Flow:
    """The shares of the crowd, and the values of an agent who plays the `own` slots."""
    forward, slope, terminal = map(model.kernel, (drift, value_slopes, terminal_values))
    return Flow(model.initial, forward, slope, terminal)


def shares_at(
    game: Game, policy: Policy, times: ArrayLike, start: ArrayLike | None = None
) -> Floats:
    """The share of each state at `times`, if all play `policy` from the shares `start`."""
    mesh = trace(model_of(game), policy, times, start)
    return np.maximum(mesh.at_edges(mesh.shares, np.asarray(times, dtype=float)), 0.0)


def trace(
    model: Model,
    policy: Policy,
    times: ArrayLike = (),
    start: ArrayLike | None = None,
    tolerance: float = 1e-8,
) -> Mesh:
    """Shares and values under `policy`, on a mesh with `times` among its edges."""
    if model.game.network:
        check_combines(model.authored, "annealed")
    if policy.reads_beliefs:
        raise InputError(
            "This policy reads each agent's belief, and this step takes only one that goes by the "
            "time. Use a game without signals or moves into its hidden states."
        )
    wanted = np.asarray(times, dtype=float).ravel()
    if not np.all((wanted >= 0) & (wanted <= model.horizon * (1 + 1e-12))):
        raise InputError(f"Times must lie between 0 and the horizon, {model.horizon:g}.")
    edges = merged(base_edges(model), np.append(np.unique(wanted), model.horizon))
    mesh, net = mesh_of(model, policy, edges), net_model(model)
    flow = flow_of(net)
    if start is not None:
        flow = flow._replace(start=np.asarray(start, dtype=float))
    mesh = _followed(net, flow, mesh, tolerance)
    check_rates(net, mesh.rows)
    if net is not model:
        mesh.values += baseline(model, mesh.times)
    return mesh


def _followed(model: Model, flow: Flow, mesh: Mesh, tolerance: float) -> Mesh:
    """The halved mesh of `resolved`, unless a long policy leaves no room to halve that again."""
    room = min(MOST_CELLS, MOST_NUMBERS // mesh.rows[0].size)
    is_long = len(mesh) > max(room / 20, 10 * BASE_CELLS)
    if not is_long:
        return resolved(model, flow, mesh, tolerance)[1]
    for allowed in (tolerance, *(x for x in _JAGGED if x > tolerance)):
        try:
            coarse, halved = resolved(model, flow, mesh, allowed)
        except ConvergenceError:
            continue
        if allowed > tolerance:
            warnings.warn(
                "This policy changes so sharply from row to row that its shares and payoffs are "
                f"accurate to only {15 * allowed:.2g} of their size. Fewer rows would do better.",
                stacklevel=2,
            )
        return coarse if len(halved) > 0.45 * room else halved
    raise ConvergenceError(
        f"This policy's {len(mesh):,} steps cannot be followed accurately. If it swings widely "
        "from row to row, hold each row until the next (hold=True, --hold), or keep fewer rows."
    )


def base_edges(model: Model) -> Floats:
    return merged(model.breakpoints, np.linspace(0, model.horizon, BASE_CELLS + 1))


def mesh_of(model: Model, policy: Policy, edges: Floats, spare_slots: int = 0) -> Mesh:
    """A mesh with `edges` and the policy's own, on which everybody plays `policy`."""
    policy = refined(policy, edges)
    mesh = Mesh(model.layout, policy.times, spare_slots)
    mesh.play(np.clip(samples_of(policy), *bounds_on(model, mesh)))
    return mesh


def policy_of(model: Model, mesh: Mesh, controls: Floats) -> Policy:
    """The policy through `controls`, which are given at the samples of `mesh`."""
    names = [decision.name for decision in model.decisions]
    return through_samples(names, mesh.edges, controls, *map(bernstein, bounds_on(model, mesh)))


def resampled(model: Model, policy: Policy) -> Policy:
    """`policy` on the coarsest mesh, as a guess where its own mesh suited another problem."""
    plain = Mesh(model.layout, base_edges(model))
    return policy_of(model, plain, policy(plain.rows[..., model.layout.time]))


def myopic_reply(model: Model) -> Policy:
    """The best reply, with no thought for the future, to a crowd in the middle of its range."""
    mesh = Mesh(model.layout, base_edges(model))
    low, high = bounds_on(model, mesh)
    mesh.play((low + high) / 2)
    mesh.shares[:] = model.initial
    mesh.rows[..., model.layout.foresight] = 0.0
    choose_all(chooser_for(model), mesh.rows)
    return policy_of(model, mesh, mesh.own)


def bounds_on(model: Model, mesh: Mesh) -> tuple[Floats, Floats]:
    """The lowest and the highest control at every sample."""
    ends = evaluate(model.kernel(bounds), mesh.rows)
    low, high = ends[..., : len(model.decisions)], ends[..., len(model.decisions) :]
    if not (np.isfinite(ends).all() and (low <= high).all()):
        at = tuple(np.argwhere(~(np.isfinite(high - low) & (low <= high)))[0])
        check_bounds(model.decisions[at[2]].key, low[at], high[at], mesh.times[at[:2]])
    return low, high


def split(model: Model, mesh: Mesh, parts: Ints | int) -> Mesh:
    """`mesh` with its cells cut into `parts`, and its controls still within their bounds."""
    finer = mesh.split(parts, first_kept=model.layout.crowd)
    low, high = bounds_on(model, finer)
    for controls in (finer.crowd, finer.own):
        np.clip(controls, low, high, out=controls)
    return finer


def resolved(model: Model, flow: Flow, mesh: Mesh, tolerance: float) -> tuple[Mesh, Mesh]:
    """A refinement of `mesh`, and that halved, on which the flow's error is within `tolerance`."""
    for _ in range(_MOST_REFINEMENTS):
        mesh = stabilised(model, flow, mesh)
        halved = split(model, mesh, 2)
        flow.run(halved)
        # Halving the step of a fourth-order method leaves a sixteenth of the error.
        parts = parts_for_accuracy(flow, mesh, halved, 15 * tolerance)
        if parts.max() == 1:
            return mesh, halved
        mesh = split(model, mesh, parts)
    raise ConvergenceError(
        "The equations could not be integrated accurately. Look for a rate or a reward that "
        "jumps back and forth with the shares, and make it continuous."
    )


def stabilised(model: Model, flow: Flow, mesh: Mesh) -> Mesh:
    """Run the flow, on a finer mesh if it breaks down because the steps are too long."""
    ceiling = 1.001 * min(model.most_share, _EXPLODED)
    while True:
        flow.run(mesh)
        sound = ((mesh.shares > -1e-3) & (mesh.shares < ceiling)).all(axis=(1, 2))
        first = len(mesh) if sound.all() else int(np.argmin(sound))
        parts = parts_needed(mesh, fastest_exits(model, mesh.rows).max(axis=1) * mesh.widths / 2, 1)
        parts[first:] = 4
        if first < len(mesh):
            _check_growth(model, mesh, first)
            _check_next_step(model, flow, mesh, first)
        elif parts.max() == 1:
            if np.isfinite(mesh.values).all():
                return mesh
            _check_rewards(model, mesh)
            parts[:] = 4
        mesh = split(model, mesh, parts)


def payoff_scale(mesh: Mesh) -> float:
    """What errors in values are measured against: the largest stake, on a `net_model`'s mesh."""
    return float(np.abs(mesh.values).max()) or 1.0


def parts_for_accuracy(flow: Flow, mesh: Mesh, halved: Mesh, tolerance: float) -> Ints:
    """How to cut the cells of `mesh` so that it agrees with `halved`: all ones if it does."""
    parts = np.ones(len(mesh), dtype=np.int64)
    units = 1 / np.maximum(halved.shares[:, 2].max(axis=0), 1.0)  # a stock may be far above 1
    if not (excess := drift_apart(mesh.shares, halved.shares, units) / tolerance) <= 1:
        errors = units * step_errors(mesh, halved, flow.drift, backward=False)
        errors *= _growth_ahead(mesh, halved.shares)
        parts = _parts_to_shrink(mesh, errors.max(axis=-1), 2 * excess)
    weights = np.abs(halved.shares[::2, 2]) if flow.of_costates else 1.0
    scale = float(np.abs(weights * mesh.values[:, 1]).max()) if flow.of_costates else 0.0
    weights /= scale or payoff_scale(mesh)
    if not (excess := drift_apart(mesh.values, halved.values, weights) / tolerance) <= 1:
        errors = weights * step_errors(mesh, halved, flow.slope, backward=True)
        parts = np.maximum(parts, _parts_to_shrink(mesh, errors.max(axis=-1), 2 * excess))
    return parts


def _growth_ahead(mesh: Mesh, halved_shares: Floats) -> Floats:
    """By cell and state, how much the share has still to grow. An error in it may grow with it."""
    shares = np.abs(halved_shares[1::2, 2])
    highest = np.maximum.accumulate(shares[::-1])[::-1]
    # A state that fills from nothing is not multiplying, so a share a little later counts too.
    soon = shares[mesh.cells_of(mesh.edges[1:] + mesh.edges[-1] / BASE_CELLS)]
    soon[shares < np.maximum.accumulate(shares)] = 0.0  # but not on the way out of a trough
    return np.maximum(highest / np.maximum(np.maximum(shares, soon), 1e-300), 1.0)


def _parts_to_shrink(mesh: Mesh, errors: Floats, factor: float) -> Ints:
    """The fewest parts that make the sum of the steps' errors `factor` times smaller."""
    if not (np.isfinite(factor) and 0 < errors.sum() < np.inf):
        return parts_needed(mesh, np.full(len(mesh), 2.0), 1)
    # Cutting a cell into p leaves e / p⁴, so the cheapest cut has p in proportion to e^(1/5).
    roots = (errors / errors.sum()) ** 0.2
    return parts_needed(mesh, roots * (factor * roots.sum()) ** 0.25, 1)


def fastest_exits(model: Model, rows: Floats) -> Floats:
    return np.nan_to_num(evaluate(model.kernel(_fastest_exit), rows)[..., 0], posinf=0.0).clip(0)


def _fastest_exit(model: Model) -> list[Node]:
    leaving = [ZERO] * len(model.space)
    for move, rate in zip(model.moves, model.formulas.rates, strict=True):
        leaving[move.source] += ZERO if move.is_arrival else rate
    return [reduce(partial(apply, "max"), leaving)]


def check_rates(model: Model, rows: Floats) -> None:
    """Raise if a rate is negative or not finite in any of `rows`, which are in order of time."""
    rows = rows.reshape(-1, rows.shape[-1]).copy()
    shares = rows[:, model.layout.shares : model.layout.values]
    np.clip(shares, 0, model.most_share, out=shares)
    found = evaluate(model.kernel(rates), rows)
    wrong = ~((found >= -1e-9) & (found < np.inf))
    if wrong.any():
        row, move = np.argwhere(wrong)[0]
        raise bad_rate(model, int(move), found[row, move], round(rows[row, model.layout.time], 9))


def _check_growth(model: Model, mesh: Mesh, cell: int) -> None:
    """Where a share has grown step by step to the ceiling, shorter steps would not help."""
    if (shares := mesh.shares[cell, 0]).max() > _EXPLODED / 2:
        state = int(np.argmax(shares[: model.space.stocks.stop]))
        raise InputError(
            f"{model.space.names[state]} grows to {shares[state]:.1g} times the starting "
            f"population by t = {mesh.edges[cell]:.4g}. Check the arrivals and the departures, "
            "shorten the horizon, or count the stock in larger units."
        )


def _check_next_step(model: Model, flow: Flow, mesh: Mesh, cell: int) -> None:
    """Where even a short step breaks down, a rate is at fault and not the length of the step."""
    rows = mesh.rows[cell].copy()
    if not mesh.widths[cell] * fastest_exits(model, rows[:1])[0] > 0.05:
        change = np.nan_to_num(evaluate(flow.drift, rows[0])) * mesh.widths[cell]
        ahead = mesh.shares[cell, 0] + np.outer([0.0, 0.5, 1.0], change)
        rows[:, model.layout.shares : model.layout.values] = ahead
        check_rates(model, np.concatenate([mesh.rows[:cell], rows[None]]))


def _payoffs(model: Model) -> list[Node]:
    return [*model.formulas.rewards, *model.formulas.terminal, *model.formulas.lumps]


def _check_rewards(model: Model, mesh: Mesh) -> None:
    check_rates(model, mesh.rows)
    found, names = evaluate(model.kernel(_payoffs), mesh.rows), model.space.names
    found[:-1, :, len(names) : 2 * len(names)] = found[-1, :2, len(names) : 2 * len(names)] = 0
    keys = [f"rewards: The reward in {name}" for name in names]
    keys += [f"terminal_rewards: The reward in {name}" for name in names]
    keys += [f"{move.key}: The reward" for move in model.moves]
    for cell, sample, which in np.argwhere(~np.isfinite(found))[:1]:
        raise InputError(
            f"{keys[which]} is {found[cell, sample, which]} at t = {mesh.times[cell, sample]:.6g}. "
            "Look for a division by zero, or a root or log of a number that is not positive."
        )
