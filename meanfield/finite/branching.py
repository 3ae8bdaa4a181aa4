"""Early extinction, from the branching process that an epidemic is while it is still small.

Among a crowd that is free of infection and plays the policy, a case in state i infects into
state j at rate bᵢⱼ(t), moves to j at rate aᵢⱼ(t) and stops being a case at rate dᵢ(t). Let Gᵢ(t, z)
be the mean of z^(later infections) over the outbreaks from one such case that end by the horizon:

    −dGᵢ/dt = Σⱼ aᵢⱼ (Gⱼ − Gᵢ) + dᵢ (1 − Gᵢ) + Σⱼ bᵢⱼ Gᵢ (z Gⱼ − 1),    Gᵢ(horizon) = 0.

With kᵢ first cases, ∏ Gᵢ(0, 1)^kᵢ is the chance of extinction, and the coefficients of the product
in z are the chances of each size of outbreak. A unit of an infected stock branches as a case does,
and must be gone before the outbreak has ended. It is no infection, so z does not mark its birth.
"""

from math import ceil

import numpy as np
import scipy
from numpy.typing import NDArray

from meanfield.arrays import Floats
from meanfield.dynamics.carriers import unlisted_notes
from meanfield.dynamics.flow import shares_at
from meanfield.finite.limit import NoExpansionError, follow, observed_model
from meanfield.game import model_of
from meanfield.game.counts import infected_share, initial_counts
from meanfield.game.infections import case_states, new_infections
from meanfield.game.model import Model
from meanfield.networks.degrees import sight_of
from meanfield.networks.static.result import moves_made
from meanfield.results.equilibrium import Equilibrium, full
from meanfield.symbolic.graph import Node
from meanfield.symbolic.layout import pack
from meanfield.symbolic.native import evaluate

_MINOR_OUTBREAK = 0.1
_STEADY = 1e-6  # cases that rise by less than this share of themselves make no outbreak
_TRACE = 1e-10  # a share of cases so small that only its first power counts
_ROUGHLY = 0.25  # how far the first cases' rate of infecting may be from that of such a trace
_SIZES = 256  # outbreaks up to this size are told apart
_RADIUS = 1e-8 ** (1 / (2 * _SIZES))  # of the circle of z, which damps what larger ones add
_UNRESOLVED = 1e-3  # the most chance that may lie with the larger ones


class Branching:
    """The law of the outbreaks that end early. Raises NoExpansionError where there is none."""

    def __init__(self, equilibrium: Equilibrium) -> None:
        self._model = model = observed_model(equilibrium)
        self._policy = equilibrium.policy
        self._cases = np.flatnonzero(model.infected & model.inhabited)
        healthy, people = np.where(model.infected, 0.0, model.initial), slice(model.space.people)
        if not (model.initial[self._cases].any() and healthy[people].any()):
            raise NoExpansionError("The game does not start with both infected and healthy agents.")
        times = np.linspace(0, model.horizon, 401)
        healthy[people] *= model.initial[people].sum() / healthy[people].sum()
        crowd = shares_at(equilibrium.game, self._policy, times, start=healthy)
        self._crowd = scipy.interpolate.CubicSpline(times, crowd)
        self._sources = np.array([move.source for move in model.moves], dtype=np.int64)
        self._targets = np.array([move.target for move in model.moves], dtype=np.int64)
        self._infections = ~model.infected[self._sources] & model.infected[self._targets]
        self._check(times, np.maximum(crowd, 0.0))
        circle = _RADIUS * np.exp(-1j * np.pi * np.arange(_SIZES + 1) / _SIZES)
        self._generating = self._solve(np.append(circle, 1.0))

    def chance(self, n: int, fewer_than: float = np.inf) -> float:
        """The chance that the first cases among n agents die out, with `fewer_than` infections."""
        first_cases = initial_counts(self._model, n)[self._cases]
        whole = np.prod(self._generating ** first_cases[:, None], axis=0)
        extinct = float(np.clip(whole[-1].real, 0, 1))
        sizes = np.fft.irfft(whole[:-1])[:_SIZES] / _RADIUS ** np.arange(_SIZES)
        if fewer_than <= _SIZES:
            return float(np.clip(sizes[: ceil(fewer_than)].sum(), 0, extinct))
        if fewer_than < np.inf and extinct - sizes.sum() > _UNRESOLVED:
            raise NoExpansionError(
                f"Outbreaks of more than {_SIZES} cases also die out under this policy, so the "
                "minor ones are no class of their own."
            )
        return extinct

    def _rates(self, times: Floats | float, shares: Floats) -> Floats:
        inputs = pack(self._model.layout, times, shares, self._policy(times))
        return evaluate(self._model.kernel(_conforming_rates), inputs)

    def _check(self, times: Floats, crowd: Floats) -> None:
        model = self._model
        for note in unlisted_notes(model):
            raise NoExpansionError(note)
        exposed = self._infections & model.inhabited[self._sources]
        for number in np.flatnonzero(exposed & (self._rates(times, crowd) > 0).any(axis=0)):
            raise NoExpansionError(
                f"In {model.moves[number].key}, agents become infected when nobody is, so cases "
                "do not branch."
            )
        for move in (m for m in model.moves if m.flow and m.source in self._cases):
            raise NoExpansionError(
                f"In {move.key}, cases wait in one queue, so they do not branch."
            )
        share, nothing = infected_share(model), 1e-6 / model.horizon
        is_person = np.arange(len(model.space)) < model.space.people
        stocks = np.eye(len(model.space))[model.infected & model.inhabited & ~is_person]
        for cases in (model.initial * model.infected / share, *stocks):  # which may start empty
            replaced = is_person * cases[is_person].sum() / model.initial[is_person].sum()
            small, large, at_start = (
                self._rates(times, crowd * (1 - x * replaced) + x * cases)[..., exposed] / x
                for x in (_TRACE, 4 * _TRACE, share)
            )
            if not (
                np.allclose(large, small, rtol=1e-3, atol=nothing)
                and np.allclose(at_start, small, rtol=_ROUGHLY, atol=nothing)
            ):
                raise NoExpansionError(
                    "The rate of infection is not proportional to the cases while they are few, "
                    "so they do not branch."
                )

    def _solve(self, z: NDArray[np.complex128]) -> NDArray[np.complex128]:
        cases = self._cases
        into_case = (self._targets[:, None] == cases).astype(float)
        out_of_case = self._sources == cases[:, None]
        ends = ~np.isin(self._targets, cases)
        traces = _TRACE * np.eye(len(self._model.space))[cases]  # of each kind of case in turn
        marks = np.where(case_states(self._model)[cases, None], z, 1.0)

        def slope(time: float, flat: NDArray[np.complex128]) -> NDArray[np.complex128]:
            generating = flat.reshape(len(cases), -1)
            crowd = np.maximum(self._crowd(time), 0.0) * ~self._model.infected
            rates = self._rates(time, crowd + traces)
            exposed = self._infections * crowd[self._sources]
            births = np.where(exposed > 0, rates, 0.0) * exposed @ into_case / _TRACE
            own = np.where(out_of_case, rates, 0.0)
            leaving = (own.sum(axis=1) + births.sum(axis=1))[:, None]
            gained = own @ into_case @ generating + (own @ ends)[:, None]
            return (generating * (leaving - births @ (marks * generating)) - gained).ravel()

        span = np.array([self._model.horizon, 0.0])
        start = np.zeros(len(cases) * len(z), dtype=complex)
        return follow(self._model, self._policy, slope, start, span)[-1].reshape(len(cases), -1)


def minor_outbreak_limit(equilibrium: Equilibrium) -> float:
    """An outbreak that ends after fewer new infections than N times this is a minor one.

    It is a tenth of the ODE's new infections, and zero where the ODE has no outbreak itself.
    """
    model, shares = model_of(equilibrium.game), full(equilibrium).shares.to_numpy()
    cases = shares[:, case_states(model)].sum(axis=1)
    if cases.max() <= cases[0] * (1 + _STEADY):
        return 0.0
    made = moves_made if sight_of(model.game) else moves_an_agent
    return _MINOR_OUTBREAK * float(made(equilibrium) @ new_infections(model))


def moves_an_agent(equilibrium: Equilibrium) -> Floats:
    """How often each move is made by the horizon in the mean field, per head at the start."""
    model, shares = model_of(equilibrium.game), full(equilibrium).shares.to_numpy()
    times = equilibrium.shares.index.to_numpy()
    inputs = pack(model.layout, times, shares, equilibrium.policy(times))
    rates = evaluate(model.kernel(_conforming_rates), inputs)
    movers = shares[:, [move.source for move in model.moves]]
    return np.asarray(np.trapezoid(movers * np.where(movers > 0, rates, 0.0), times, axis=0))


def _conforming_rates(model: Model) -> list[Node]:
    return model.conforming(model.formulas.rates)
