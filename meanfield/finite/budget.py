"""What an exact solution would cost, worked out before any of it is spent."""

import logging
from bisect import bisect_right

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy
from meanfield.errors import InputError
from meanfield.finite.forward import master_equation
from meanfield.finite.lattice import Lattice, compartments_of, lattice_of, size_of
from meanfield.finite.lattice_inputs import open_loop
from meanfield.finite.stepping import STAGES
from meanfield.game.combinations import check_combines
from meanfield.game.counts import initial_counts, smallest_population
from meanfield.game.model import Model

MOST_UNKNOWNS = 1_000_000  # vectors of counts times inhabited states
MOST_UPDATES = 5 * 10**9  # unknowns times evaluations of the equation
_LEAST_UNKNOWNS = 2_000  # an evaluation costs as much as this many, however few there are
_SECONDS_AN_UPDATE = (7e-8, 3e-7)  # of `exact`, measured on sir-distancing and sirsd-optimizers
_WORTH_TELLING = 30  # seconds, at the slower pace


def affordable_lattice(
    model: Model,
    policy: Policy,
    n: int,
    edges: Floats,
    most: int = MOST_UNKNOWNS,
    most_updates: int = MOST_UPDATES,
    *,
    work: float = 1.0,
) -> Lattice:
    """The lattice of n agents, unless it is past a limit.

    A long wait is announced. `work` is how many times as long as `exact` the caller takes.
    """
    check_combines(model.authored, "exact")
    if (unknowns := unknowns_of(model, n)) > most:
        sizes = range(smallest_population(model), min(int(n), most))
        fitting = bisect_right(sizes, most, key=lambda size: unknowns_of(model, size))
        smaller = (
            f" or a smaller N: at most {sizes[fitting - 1]:,} fit, and far fewer are quick"
            if fitting
            else ""
        )
        needed = f"{unknowns:,}" if unknowns < 1e15 else "over 10^15"
        raise InputError(
            f"N = {int(n):,} needs {needed} unknowns (vectors of counts × states), past the limit "
            f"of {most:,} for an exact solution. Use simulate{smaller}."
        )
    lattice = lattice_of(compartments_of(model, initial_counts(model, n)))
    steps = max(len(edges), steps_needed(model, lattice, policy))
    if (updates := max(unknowns, _LEAST_UNKNOWNS) * steps * STAGES) > most_updates:
        raise InputError(
            f"N = {int(n):,} needs about {steps:,.0f} time steps on {unknowns:,} unknowns, past "
            f"the limit of {most_updates:.0e} updates for an exact solution. Use a smaller N or "
            "a shorter horizon, or use simulate."
        )
    quick, slow = (updates * work * seconds for seconds in _SECONDS_AN_UPDATE)
    if slow > _WORTH_TELLING:
        logging.getLogger("epinash").warning(
            f"N = {int(n):,} takes about {steps:,.0f} time steps on {unknowns:,} unknowns. Expect "
            f"{_duration(quick)} to {_duration(slow)}; a smaller N, or simulate, is quicker."
        )
    return lattice


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 60 else f"{seconds / 60:.0f} min"


def steps_needed(model: Model, lattice: Lattice, policy: Policy) -> float:
    """About how many time steps the pace of events asks for."""
    slope = master_equation(model, lattice, open_loop(policy))
    everywhere, times = np.ones(len(lattice.counts)), (np.arange(8) + 0.5) * model.horizon / 8
    return float(np.mean([slope(time, everywhere)[1] for time in times])) * model.horizon / 6


def unknowns_of(model: Model, n: int) -> int:
    compartments = compartments_of(model, initial_counts(model, n))
    return size_of(compartments) * len(compartments.states)
