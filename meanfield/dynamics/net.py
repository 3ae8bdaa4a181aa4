"""Payoffs net of what everybody is paid anyway.

A constant c in every state's reward, or g in every terminal reward, changes no choice. It adds the
same *baseline* to every value:

    B(t) = c (1 − e^(−ρ(T − t))) / ρ + g e^(−ρ(T − t)).

So errors are measured against V − B, which is what is at stake, with c and g the best that a
state pays. In a game of costs that can be avoided both are 0. The equations are solved for V − B
too, since a large baseline would round away the differences on which every choice rests.
"""

import math

import numpy as np
import pandas as pd

from meanfield.arrays import Bools, Floats
from meanfield.dynamics.equations import bounds_at, chooser_for, per_model, rates
from meanfield.game import game_of, model_of
from meanfield.game.model import Formulas, Model
from meanfield.numerics.argmax import choose_all
from meanfield.symbolic.graph import ZERO, Node, apply, ordered
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import compile_kernel, evaluate

_TIMES = 21  # at which the best reward is read; their median ignores a brief bonus
_ABOVE_ROUNDING = 1e-7  # of a formula, 10⁹ times its rounding error, which must not set the scale
_ALIKE = 1e-12  # of what a control can lose: states that differ by less differ by rounding
_OF_THE_REACH = 0.1  # a bound is far worse than a fair choice, so this much of its loss counts
_BRIEF = 1 / math.e  # of the longest mean stay in any state


def net_model(model: Model) -> Model:
    """The same game with the same equilibria, whose values are V − B."""
    return model.with_formulas(_net_formulas)


def baseline(model: Model, times: Floats) -> Floats:
    """B at `times`, along a new last axis that stands for the states."""
    running, terminal = levels(model)
    left = model.horizon - times[..., None]
    fading = -model.discount * left
    duration = -np.expm1(fading) / model.discount if model.discount else left
    return running * duration + terminal * np.exp(fading)


def largest_stake(model: Model, values: pd.DataFrame) -> float:
    """The most that is at stake in any state at any time, given a result's table of `values`."""
    return float(np.abs(values.to_numpy() - baseline(model, values.index.to_numpy())).max()) or 1.0


@per_model
def levels(model: Model) -> tuple[float, float]:
    """c and g: the best running and terminal rewards on offer, at the starting shares."""
    model = model_of(game_of(model))  # in which no parameter is left open
    if model.game.is_open:  # where agents come and go, a wage that all are paid changes choices
        return 0.0, 0.0
    layout, times = model.layout, (np.arange(_TIMES) + 0.5) / _TIMES * model.horizon
    low, high = bounds_at(model, times)
    rows = pack(layout, times, model.initial, (low + high) / 2)
    rows[:, layout.foresight] = 0.0
    with np.errstate(all="ignore"):
        choose_all(chooser_for(model), rows)
        rows = pack(layout, times, model.initial, np.stack([rows[:, layout.own :], low, high]))
        last = pack(layout, model.horizon, model.initial, rows[:, -1:, layout.own :])
        moving = evaluate(model.kernel(rates), rows)
        running = _pay(model, model.formulas.rewards, rows)
        terminal = _pay(model, model.formulas.terminal, last)
        running += _least_stake(model, rows, running)
        return _best(running, _lasting(model, moving)), _best(terminal, model.inhabited)


def _lump_flows(model: Model) -> list[Node]:
    formulas = model.formulas
    return [rate * lump for rate, lump in zip(formulas.rates, formulas.lumps, strict=True)]


def _pay(model: Model, rewards: list[Node], rows: Floats) -> Floats:
    """By policy, time and state, a shade more than the `rewards`; −∞ where nobody earns them."""
    fixed, rest = zip(*_split(rewards), strict=True)
    varying = evaluate(compile_kernel(rest), rows)
    paid = np.array(fixed) + varying + _ABOVE_ROUNDING * np.abs(varying)
    return np.where(np.isfinite(paid) & model.inhabited, paid, -np.inf)


def _least_stake(model: Model, rows: Floats, paid: Floats) -> float:
    """Where all states pay alike, the only thing at stake is what a control can lose."""
    best = paid.max(axis=0)[:, model.inhabited]
    reach = float(np.nan_to_num(best - paid[..., model.inhabited], posinf=0.0).max())
    lumps = np.abs(evaluate(model.kernel(_lump_flows), rows)).max(initial=0.0)
    return _OF_THE_REACH * reach if np.ptp(best, axis=-1).max() + lumps <= _ALIKE * reach else 0.0


def _lasting(model: Model, moving: Floats) -> Bools:
    """Where an agent can stay for long. Nobody earns the pay of a brief state all the time."""
    leaving = np.zeros((*moving.shape[:-1], len(model.space)))
    sources = np.array([move.source for move in model.moves], dtype=np.int64)
    np.add.at(leaving.T, sources, np.nan_to_num(moving).clip(0).T)
    stays = model.inhabited / (leaving + model.discount + 1 / model.horizon)
    return stays > _BRIEF * stays.max(axis=-1, keepdims=True)


def _best(paid: Floats, among: Bools) -> float:
    best = float(np.median(np.where(among, paid, -np.inf).max(axis=(0, 2))))
    return best if np.isfinite(best) else 0.0


def _split(formulas: list[Node]) -> list[tuple[float, Node]]:
    """For each formula as a sum, its constant terms and the rest."""
    parts: dict[Node, tuple[float, Node]] = {}
    for node in ordered(formulas):
        parts[node] = (node.value, ZERO) if node.is_constant else (0.0, node)
        if node.op in ("add", "sub"):
            (first, left), (second, right) = (parts[arg] for arg in node.args)
            if first or second:
                fixed = first + second if node.op == "add" else first - second
                parts[node] = fixed, apply(node.op, left, right)
    return [parts[formula] for formula in formulas]


def _net_formulas(model: Model) -> Formulas:
    def less(level: float, rewards: list[Node]) -> list[Node]:
        # The constants cancel here, once, so that their size leaves no rounding in the kernels.
        return [rest + (fixed - level) for fixed, rest in _split(rewards)]

    (running, terminal), formulas = levels(model), model.formulas
    if not (running or terminal):
        return formulas
    return formulas._replace(
        rewards=less(running, formulas.rewards), terminal=less(terminal, formulas.terminal)
    )
