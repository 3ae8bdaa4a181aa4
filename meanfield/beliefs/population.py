"""A population whose beliefs are spread over a grid: where a table of controls leads it."""

from __future__ import annotations

import numpy as np

from meanfield.arrays import Floats
from meanfield.beliefs import transport
from meanfield.beliefs.cohorts import cohorts_of, linear_decisions
from meanfield.beliefs.grid import grid_of, new_stencil, node_count, weights_at
from meanfield.beliefs.observations import UNSEEN, likelihoods, observations_of
from meanfield.beliefs.policy import PolicyOnBeliefs
from meanfield.beliefs.transport import KEEP, Equations, Work
from meanfield.dynamics.equations import bounds, chooser_for, per_model, turns
from meanfield.dynamics.flow import bounds_on, policy_of
from meanfield.dynamics.policy import Policy, samples_of
from meanfield.errors import ConvergenceError, InputError
from meanfield.game.checks import bad_rate
from meanfield.game.individual import Individual, in_the_limit
from meanfield.game.model import Model
from meanfield.numerics.argmax import make_chooser, workspace
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.symbolic.graph import ZERO, Node, total, variable
from meanfield.symbolic.layout import Blocks
from meanfield.symbolic.native import Kernel, compile_kernel, evaluate

MOST_NUMBERS = 30_000_000  # cells × beliefs × states
_LONGEST_STEP = 0.5  # in units of the fastest mean waiting time
_MOST_ROUNDS = 30
_NODES_FOR_REPLIES = 300

individual_formulas = per_model(in_the_limit)


@per_model
def equations_of(model: Model) -> Equations:
    return equations_from(model, individual_formulas(model))


def terms_of(model: Model, found: Individual, rates: list[Node]) -> Kernel:
    """The kernel `Equations.terms`, with these `rates` for the edges."""
    ranges = {model.layout.own + d: (one.low, one.high) for d, one in enumerate(model.decisions)}
    incomes = list(found.formulas.rewards)
    for move, rate, lump in zip(model.moves, rates, found.formulas.lumps, strict=False):
        incomes[move.source] += rate * lump
    return compile_kernel([*rates, *likelihoods(rates, ranges), *incomes])


def equations_from(model: Model, found: Individual) -> Equations:
    seen, layout = observations_of(model), model.layout
    blocks = _blocks(model, len(found.features))
    deciders = seen.classes[[decision.states[0] for decision in model.decisions]]
    chooser = make_chooser(
        _objectives(model, found, blocks), model.kernel(bounds), turns(model), layout.own
    )
    return Equations(
        layout,
        seen,
        model.discount,
        terms_of(model, found, found.rates),
        compile_kernel(found.formulas.terminal),
        compile_kernel(found.features),
        np.array(found.owners, dtype=np.int64),
        deciders,
        chooser._replace(concave=chooser_for(model).concave),
        *(blocks[name].start for name in ("moments", "belief", "landings")),
    )


def _blocks(model: Model, moments: int) -> Blocks:
    """A world ends with the moments. A choice reads the other blocks too."""
    return model.layout.blocks(
        moments=moments,
        belief=model.layout.states,
        landings=len(model.moves + model.signals),  # the value just after each edge
        smoothing=len(model.decisions),
    )


def _objectives(model: Model, found: Individual, blocks: Blocks) -> list[Node]:
    """The belief's mean Hamiltonian. A linear decision also pays for straying from its middle."""
    layout, edges, values = model.layout, model.moves + model.signals, model.value_nodes()
    sums = list(found.formulas.rewards)
    lumps = [*found.formulas.lumps, *[ZERO] * len(model.signals)]
    for number, (edge, rate, lump) in enumerate(zip(edges, found.rates, lumps, strict=True)):
        prospect = variable(blocks["landings"][number]) - values[edge.source] + lump
        sums[edge.source] += variable(layout.foresight) * rate * prospect
    objectives = {
        states: total(variable(blocks["belief"][state]) * sums[state] for state in states)
        for states in {decision.states for decision in model.decisions}
    }
    for number in np.flatnonzero(linear_decisions(model)).tolist():
        decision = model.decisions[number]
        part = (variable(layout.own + number) - decision.low) / (decision.high - decision.low)
        objectives[decision.states] -= variable(blocks["smoothing"][number]) * (part - 0.5) ** 2
    return [objectives[decision.states] for decision in model.decisions]


class GridTooLargeError(InputError):
    """A coarser grid of beliefs may still fit."""


class BeliefPopulation:
    """Everybody plays `table`, which is indexed by cell, sample, node and decision.

    Attributes
    ----------
    mesh
        Its rows are the worlds that the table brings about, once `run_forward` has been called.
    masses, values
        By edge of the mesh, node and true state.
    """

    def __init__(
        self,
        model: Model,
        edges: Floats,
        n: int,
        *,
        monotone: bool = False,
        equations: Equations | None = None,
    ) -> None:
        self.model, self.equations = model, (equations := equations or equations_of(model))
        self.grid = grid = grid_of(equations.seen, n, monotone=monotone)
        if len(edges) * grid.beliefs.size > MOST_NUMBERS:
            raise GridTooLargeError(
                f"{len(grid.beliefs):,} beliefs over {model.layout.states} states and "
                f"{len(edges):,} time steps are past the limit of {MOST_NUMBERS:,} numbers. "
                "Use fewer groups, a shorter horizon or lower rates."
            )
        self.mesh = Mesh(model.layout, edges, len(equations.owners))
        self.low, self.high = (ends[:, :, None] for ends in bounds_on(model, self.mesh))
        self.table = np.repeat((self.low + self.high) / 2, len(grid.beliefs), axis=2)
        self.masses, self.values = np.zeros((2, len(edges), *grid.beliefs.shape))
        self.priors = self._priors()
        edge_count, states = len(equations.seen.sources), model.layout.states
        blocks = _blocks(model, len(equations.owners))
        inputs = np.zeros(blocks.size)
        self.smoothing = inputs[blocks.at("smoothing")]
        self._work = Work(
            stencil=new_stencil(grid),
            inputs=inputs,
            actual=np.zeros(equations.terms.size),
            believed=np.zeros(equations.terms.size),
            likelihoods=np.zeros(edge_count),
            drifts=np.zeros(states),
            features=np.zeros(len(equations.owners)),
            extremes=np.zeros((2, len(equations.owners))),
            choosing=workspace(equations.chooser),
            point=np.zeros(grid.beliefs.shape),
            slopes=np.zeros(grid.beliefs.shape),
            change=np.zeros(grid.beliefs.shape),
            halfway=np.zeros(grid.beliefs.shape),
        )

    def _priors(self) -> Floats:
        """By node and state: the weights that stand for the belief of one who starts there."""
        priors = np.zeros(self.grid.beliefs.shape)
        priors[0] = 1.0
        for cohort in cohorts_of(self.model):
            priors[:, list(cohort.states)] = weights_at(self.grid, np.array([cohort.prior])).T
        return priors

    def states_of(self, decision: int) -> list[int]:
        seen, group = self.equations.seen, self.equations.deciders[decision]
        return seen.members[seen.firsts[group] : seen.firsts[group + 1]].tolist()

    def play(self, policy: Policy) -> None:
        times, table = self.mesh.times, self.table
        near = times + 1e-6 * (times[:, 1:2] - times)  # a jump at an edge is read from inside
        if isinstance(policy, PolicyOnBeliefs):
            for decision in range(table.shape[3]):
                beliefs = self.grid.beliefs[:, self.states_of(decision)]
                found = policy.sampled(times.ravel(), decision, beliefs, near.ravel())
                table[..., decision] = found.reshape(table.shape[:3])
        else:
            table[:] = policy(near)[:, :, None]
        np.clip(table, self.low, self.high, out=table)

    def policy(self) -> PolicyOnBeliefs:
        mean, names = policy_of(self.model, self.mesh, self.mesh.crowd), self.model.space.names
        states = tuple(tuple(names[s] for s in self.states_of(d)) for d in range(len(mean.names)))
        return PolicyOnBeliefs(mean.names, mean.times, mean.points, states, self.grid.n, self.table)

    def choose_nearby(self) -> None:
        """From now on a choice climbs from the table's, which is faster than a scan."""
        chooser = self.equations.chooser._replace(concave=True)
        self.equations = self.equations._replace(chooser=chooser)

    def run_forward(self, start: Floats | None = None) -> None:
        self.masses[0] = self.priors * (self.model.initial if start is None else start)
        mesh = self.mesh
        transport.forward(
            self.equations, self.grid, self._work, mesh.rows, mesh.widths, self.table, self.masses
        )

    def run_backward(
        self,
        mode: int = KEEP,
        believed: tuple[Kernel, Floats] | None = None,
        given: Floats | None = None,
    ) -> Floats:
        """The value of each start. `believed` holds the terms and the worlds of the filter."""
        mesh, (terms, worlds) = self.mesh, believed or (self.equations.terms, self.mesh.rows)
        self.values[-1] = evaluate(self.equations.terminal, mesh.rows[-1, 2])
        transport.backward(
            self.equations,
            terms,
            self.grid,
            self._work,
            mesh.rows,
            worlds,
            mesh.widths,
            self.table,
            self.values,
            self.values if given is None else given,
            mode,
        )
        return (self.priors * self.values[0]).sum(axis=0)

    def rates_at_bounds(self) -> Floats:
        """Each edge's rate by cell, sample and bound, for an agent at either end of its range."""
        rows = np.stack([self.mesh.rows] * 2, axis=2)
        own = slice(self.model.layout.own, self.model.layout.size)
        rows[..., own] = np.concatenate([self.low, self.high], axis=2)
        return evaluate(self.equations.terms, rows)[..., : len(self.equations.seen.sources)]

    def speeds(self) -> tuple[Floats, Floats]:
        """In each cell, bounds on how fast anybody leaves its state and any belief drifts."""
        seen, rates = self.equations.seen, np.nan_to_num(self.rates_at_bounds(), posinf=0.0)
        leaves = np.equal.outer(seen.sources, range(len(seen.classes)))
        unseen = rates * (seen.seen_as == UNSEEN) @ leaves
        leaving, drift = rates @ leaves, np.zeros(rates.shape[:3])
        for states in (list(cohort.states) for cohort in cohorts_of(self.model)):
            noticed = np.ptp((leaving - unseen)[..., states], axis=-1)
            drift = np.maximum(drift, unseen[..., states].max(axis=-1) + noticed / 4)
        return leaving.max(axis=(1, 2, 3)) + self.model.discount, drift.max(axis=(1, 2))

    def check_rates(self) -> None:
        """Raise if a rate on the path is negative or not finite."""
        rates = evaluate(self.equations.terms, self.mesh.rows[:, 0])[
            :, : len(self._work.likelihoods)
        ]
        sound = np.isfinite(self.mesh.shares[:, 0]).all(axis=1, keepdims=True)
        for cell, edge in np.argwhere(sound & ~((rates >= -1e-6) & (rates < np.inf)))[:1]:
            raise bad_rate(self.model, int(edge), rates[cell, edge], self.mesh.edges[cell])


def population_under(
    model: Model,
    policy: Policy,
    n: int,
    times: Floats,
    *,
    start: Floats | None = None,
    monotone: bool = False,
) -> BeliefPopulation:
    """Run forward under `policy`, with `times` among the edges and steps that are short enough."""
    edges = merged(merged(model.breakpoints, _jumps(policy)), times)
    for _ in range(_MOST_ROUNDS):
        population = BeliefPopulation(model, edges, n, monotone=monotone)
        population.play(policy)
        population.run_forward(start)
        mesh, (leaving, drift) = population.mesh, population.speeds()
        parts = np.ceil(mesh.widths * np.maximum(leaving / _LONGEST_STEP, leaving / 2 + n * drift))
        # On a coarse grid a share can dip below 0 however short the steps are.
        reach = 0.501 if parts.max() > 1 else 1.0
        with np.errstate(invalid="ignore"):  # steps that are too long may overflow
            broken = ~(np.abs(population.masses[1:].sum(axis=1) - 0.5) < reach).all(axis=1)
        parts = np.where(np.cumsum(broken) > 0, 2, np.clip(parts, 1, 64)).astype(np.int64)
        if not broken.any() or leaving[broken.argmax()] * mesh.widths[broken.argmax()] < 0.1:
            population.check_rates()
        if parts.max() == 1:
            return population
        edges = mesh.split(parts, mesh.rows.shape[2]).edges
    raise ConvergenceError("The equations on beliefs could not be integrated. Check the rates.")


def followed(
    model: Model, policy: Policy, times: Floats, start: Floats | None = None
) -> BeliefPopulation:
    """The population under `policy`, on a grid as fine as the policy's own."""
    return population_under(model, policy, resolution_of(policy), times, start=start)


def resolution_of(policy: Policy) -> int:
    """That of its grid. The coarsest will do for a policy that reads no belief."""
    return policy.resolution if isinstance(policy, PolicyOnBeliefs) else 2


def best_replies(model: Model, policy: Policy, times: Floats) -> BeliefPopulation:
    """Its table is what is best at each belief, in the worlds that `policy` brings about."""
    alike = max(map(len, model.alike))
    n = next((n for n in range(100, 2, -1) if node_count(alike, n) <= _NODES_FOR_REPLIES), 2)
    population = population_under(model, policy, n, times)
    for _ in range(2):  # the second pass sets out from the first one's choices
        population.run_backward(transport.CHOOSE)
    return population


def _jumps(policy: Policy) -> Floats:
    """The ends of a policy, and the times at which it clearly jumps."""
    samples = samples_of(policy)
    steps = np.abs(samples[1:, 0] - samples[:-1, 2]) > 0.05 * np.abs(samples).max(axis=(0, 1))
    return policy.times[np.concatenate([[True], steps.any(axis=1), [True]])]
