"""How N agents are placed at the start."""

import math

import numpy as np

from meanfield.arrays import Bools, Floats, Ints
from meanfield.errors import InputError, whole_number
from meanfield.game.model import Model

MOST_AGENTS = 10**12
MOST_UNITS = 10**15  # of a stock, which a float still counts exactly


def initial_counts(model: Model, n: int, cases: int | None = None) -> Ints:
    """Place round(N·i0) agents, or `cases`, among the infected and the rest among the others."""
    n = whole_number("The number of agents", n, 1, MOST_AGENTS)
    infected = first_cases(model, n) if cases is None else cases
    if infected == 0 < infected_share(model):
        raise InputError(
            f"With N = {n:,} nobody is infected at the start, as N × {infected_share(model):g} "
            f"rounds to 0. Use N of at least {smallest_population(model):,}, "
            "or start with more infected."
        )
    if model.space.source is not None:
        return _open_counts(model, n, infected)
    if model.classes is None:
        return _split(model.initial, model.infected, n, infected)
    return counts_by_class(model, _evenly(model.classes.shares, n), infected)


def _open_counts(model: Model, n: int, infected: int) -> Ints:
    """Stocks are rounded one by one, and the source of arrivals has the count N."""
    people, counts = model.space.people, np.rint(model.initial * n).astype(np.int64)
    if model.initial.max() * n > MOST_UNITS:
        raise InputError(
            f"With N = {n:,} a stock has over {MOST_UNITS:.0e} units. Use a smaller N."
        )
    counts[model.infected] = (
        largest_remainder(model.initial[model.infected], infected) if infected else 0
    )
    carriers = model.infected[:people]
    cases = int(counts[:people][carriers].sum())
    agents = max(round(n * model.initial[:people].sum()), cases)
    if model.initial[:people][~carriers].any():
        counts[:people][~carriers] = largest_remainder(
            model.initial[:people][~carriers], agents - cases
        )
    return counts


def counts_by_class(model: Model, sizes: Ints, infected: int) -> Ints:
    """Place agents whose degree classes have the given `sizes`, with so many `infected` in all."""
    shares = model.initial.reshape(-1, len(sizes))
    within = shares / shares.sum(axis=0)
    carriers = model.infected.reshape(shares.shape).sum(axis=1) > 0
    totals = _split(within @ (sizes + 1e-12), carriers, int(sizes.sum()), infected)
    counts, room = np.zeros(shares.shape, dtype=np.int64), sizes.copy()
    rarest_first = np.argsort(totals, kind="stable")
    for turn, row in enumerate(rarest_first):
        chances = within[row] / np.maximum(within[rarest_first[turn:]].sum(axis=0), 1e-300)
        placed = np.where(chances == 1, room, 0)
        while (left := totals[row] - placed.sum()) > 0:
            if not (weights := room * chances * (placed < room)).any():
                break
            placed = np.minimum(placed + _evenly(weights, left), room)
        counts[row], room = placed, room - placed
    return counts.ravel()


def _split(shares: Floats, carriers: Bools, n: int, infected: int) -> Ints:
    counts = np.zeros(len(shares), dtype=np.int64)
    for states, agents in ((carriers, infected), (~carriers, n - infected)):
        if agents:
            counts[states] = largest_remainder(shares[states], agents)
    return counts


def _evenly(weights: Floats, total: int) -> Ints:
    """Whole numbers that sum to `total`, made by rounding the running sum of their quotas.

    Largest remainders would leave a long tail of small classes empty, and so lose the hubs.
    """
    running = np.floor(np.cumsum(weights / weights.sum()) * total + 0.5).astype(np.int64)
    return np.diff(running, prepend=0)


def first_cases(model: Model, n: int) -> int:
    # The inner rounding makes 300 × 0.005 the tie that it is on paper.
    return round(round(n * infected_share(model), 9))


def infected_share(model: Model) -> float:
    return float(model.initial[model.infected].sum())


def smallest_population(model: Model) -> int:
    """The least N at which somebody starts infected, in a game that starts with infection."""
    share = infected_share(model)
    if share == 0:
        return 1
    n = max(1, math.floor(0.5 / share))
    return n if first_cases(model, n) else n + max(1, math.ceil(1e-9 / share))


def largest_remainder(weights: Floats, total: int) -> Ints:
    """Whole numbers that sum to `total`, in proportion to `weights`. Ties go to the first."""
    quotas = weights / weights.sum() * total
    counts = np.floor(quotas + 1e-9).astype(np.int64)
    remainders = np.where(weights > 0, np.round(quotas - counts, 9), -1.0)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts
