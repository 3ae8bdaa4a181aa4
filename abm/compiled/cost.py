"""How much work a replica of well-mixed agents is, from the mean field. Nothing here is timed.

At each time the engine takes the cheaper of two ways. Single events cost their total rate. In a
window of length τ the bounds on that rate differ by aτ, so aτ² candidates are doubtful; for D of
them there are √(a/D) windows in a unit of time.
"""

from typing import NamedTuple

import numpy as np

from abm.compiled.leaps import DOUBTS, LEAP_COST, MARGIN, MOVE_COST, may_leap, worth
from abm.law.rates import Law, law_of
from abm.law.setup import Setup
from meanfield.arrays import Floats
from meanfield.beliefs.cohorts import hidden_states
from meanfield.dynamics.flow import BASE_CELLS, base_edges, flow_of
from meanfield.dynamics.policy import refined, samples_of
from meanfield.game.counts import MOST_UNITS
from meanfield.game.model import Model
from meanfield.numerics.mesh import Mesh
from meanfield.symbolic.graph import Node
from meanfield.symbolic.native import evaluate

_SAMPLES = 200  # times at which the rates are read
_SLACK = 1e-3  # how far a share may stray out of its range before the rough path is given up
_A_CANDIDATE = 2.0  # in single events
_PASSES = 3  # of the search for a window's length
# Where beliefs differ, in seconds. An event takes twice as long once agents do not fit the cache.
_AN_EVENT, _AN_EDGE, _A_VISIT, _IN_MESA = 4e-7, 1e-8, 8e-9, 4e-6
_AGENTS_IN_CACHE = 150_000
_REVIEWS_A_MOVE = 3  # in the mean waiting time of the fastest state


class Work(NamedTuple):
    """A replica's events, and its cost to the compiled engine in units of a single event."""

    events: float
    cost: float


def expected_work(setup: Setup) -> Work:
    law, agents = setup.planned(law_of), setup.heads
    layout = law.timeline.layout
    rows, widths = _mean_path(setup)
    rows[:, layout.agent_weight] = law.agent_weight
    counts = rows[:, layout.shares : layout.values] * agents
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(evaluate(law.rates, rows), posinf=0.0).clip(0)
        flows = counts[:, law.sources] * rates
        cost = events = flows.sum(axis=1)
        if may_leap(setup):
            spans = np.minimum(np.sqrt(agents) / events, setup.model.horizon)
            wanted = DOUBTS * worth(setup.n)
            for _ in range(_PASSES):
                doubts = _doubt(law, rows, counts, flows * spans[:, None]) * spans
                spans = np.fmin(spans * np.sqrt(wanted / doubts), setup.model.horizon)
            each = LEAP_COST + MOVE_COST * (flows > 0).sum(axis=1)
            leaps = (2 + DOUBTS) / spans + 2 * len(setup.times) / setup.model.horizon
            cost = np.fmin(events, each * leaps + _A_CANDIDATE * wanted / spans)
    return Work(float(events @ widths), float(cost @ widths))


def seconds_with_own_filters(setup: Setup) -> float:
    """For agents whose beliefs differ: every signal is an event, and every review visits them."""
    model, agents = setup.model, setup.heads
    rows, widths = _mean_path(setup)
    shares = rows[:, model.layout.shares : model.layout.values]
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(evaluate(model.kernel(_edge_rates), rows), posinf=0.0).clip(0)
    leaves = np.equal.outer([e.source for e in model.moves + model.signals], range(shares.shape[1]))
    leaving, hidden = rates @ leaves, hidden_states(model)
    events = agents * widths @ (shares * leaving).sum(axis=1)
    per_time = np.maximum(BASE_CELLS / model.horizon, _REVIEWS_A_MOVE * leaving.max(axis=1))
    visits = agents * (widths * per_time) @ shares @ hidden
    an_event = (_AN_EVENT + _AN_EDGE * len(leaves)) * (1 + agents / (agents + _AGENTS_IN_CACHE))
    seconds = 2e-3 + an_event * events + _A_VISIT * visits
    if setup.engine == "mesa":
        seconds += _IN_MESA * (agents + setup.planned(expected_work).events)
    return float(seconds)


def _edge_rates(model: Model) -> list[Node]:
    return model.conforming([*model.formulas.rates, *model.signal_rates(model.expander)])


def _mean_path(setup: Setup) -> tuple[Floats, Floats]:
    """Kernel inputs along the ODE, and the time that each stands for. A rough path will do."""
    model = setup.model
    policy = refined(setup.policy, base_edges(model))
    mesh = Mesh(model.layout, policy.times)
    mesh.play(samples_of(policy))
    mesh.forward(flow_of(model).drift, setup.counts / max(1, setup.heads))
    most = min(model.most_share, MOST_UNITS / setup.n)
    within = (mesh.shares > -_SLACK) & (mesh.shares < most + _SLACK)
    sound = np.logical_and.accumulate(within.all(axis=(1, 2)))
    mesh.shares[~sound] = mesh.shares[max(int(sound.sum()) - 1, 0), 0].copy()
    np.clip(mesh.shares, 0, most, out=mesh.shares)
    firsts = np.arange(0, len(mesh), 1 + len(mesh) // _SAMPLES)
    return mesh.rows[firsts, 1], np.add.reduceat(mesh.widths, firsts)


def _doubt(law: Law, rows: Floats, counts: Floats, means: Floats) -> Floats:
    """The rate of doubtful candidates in windows that hold `means` events of each move."""
    layout, quotas = law.timeline.layout, np.floor(means + MARGIN * np.sqrt(means))
    floors, ceilings = counts.copy(), counts.copy()
    np.subtract.at(floors.T, law.sources, (quotas * (law.sources != law.outside)).T)
    np.add.at(ceilings.T, law.targets, quotas.T)
    ends, box = np.stack([floors.clip(0), ceilings], axis=1), np.stack([rows, rows], axis=1)
    box[..., layout.shares : layout.values] = (ends + law.bystanders) * law.agent_weight
    bounds = evaluate(law.bounds, box.reshape(len(rows), -1)).reshape(len(rows), 2, -1)
    low, high = (ends[..., law.sources] * bounds.clip(0)).transpose(1, 0, 2)
    return np.nansum(high - low * (quotas > 0), axis=1)
