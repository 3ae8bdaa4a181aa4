"""The Nash equilibrium under the regulator's best schedule, and what its reader should know."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from meanfield.arrays import Floats
from meanfield.dynamics.constraints import SLIGHT, binding, sizes_on, unmet
from meanfield.dynamics.flow import myopic_reply, trace
from meanfield.dynamics.policy import through_samples
from meanfield.errors import ConvergenceError, InputError
from meanfield.files.policies import PolicyLike
from meanfield.game import Game, model_of
from meanfield.game.instruments import Range, ranges_of
from meanfield.game.model import Model
from meanfield.game.syntax import normalise
from meanfield.results.equilibrium import Equilibrium
from meanfield.solver.near_miss import NearMissError
from meanfield.solver.regulator.figures import figures_on
from meanfield.solver.regulator.schedule import Schedule
from meanfield.solver.regulator.search import FEW_KNOTS, ScheduleSearch, Trial
from meanfield.solver.sensitivity import (
    LinearisedResponse,
    Response,
    Setting,
    SolvedResponse,
    opened_model,
)
from meanfield.solver.with_horizon import solve_with_horizon

_MOST_SOLVED = 12  # numbers, where each slope costs two solves


def solve_regulated(game: Game, start: PolicyLike | None, tolerance: float) -> Equilibrium:
    model = model_of(game)
    if game.regulator is None:
        raise InputError(
            f"{game.name} has no regulator. Add [regulator.sets], with a line such as "
            "tax = { min = 0, max = 1 } for a parameter of the game."
        )
    ranges = ranges_of(model)
    schedule = Schedule(ranges, np.linspace(0, model.horizon, FEW_KNOTS))
    opened = opened_model(game, [one.name for one in ranges]) if start is None else None
    if opened is None and (schedule.is_free or sum(schedule.sizes) > _MOST_SOLVED):
        raise InputError(
            f"regulator.sets: Here the regulator can choose {_MOST_SOLVED} numbers at most. That "
            "is so in a large game, from a given start, and for a parameter in a comparison or a "
            "starting share. Give each a short changes_at, or [] for a constant."
        )

    def respond(schedule: Schedule, theta: Floats, barrier: float) -> Response:
        def game_at(theta: Floats) -> Game:
            return game.with_parameters(**schedule.formulas(theta))

        if opened is None:
            return SolvedResponse(game, game_at, figures_on, start, tolerance)
        setting = Setting(schedule.at, schedule.times)
        return LinearisedResponse(opened, setting, figures_on, theta, barrier, tolerance)

    sizes = sizes_on(model, trace(model, myopic_reply(model))) if game.constraints else np.ones(0)
    search = ScheduleSearch(respond, sizes, tolerance)
    best = search.best(schedule, np.array([_neutral(model, one) for one in ranges]))
    if (breach := search.breach(best.figures)) <= SLIGHT:
        return _result(game, best, search, start)
    try:
        nearest = _result(game, best, search, start)
    except NearMissError as miss:
        nearest = miss.candidate
    raise NearMissError(unmet(model, "regulator", breach), nearest)


def check_not_regulated(game: Game, concept: str | None, names: Iterable[str]) -> None:
    """Refuse a value for a parameter that the regulator's choice would replace."""
    if concept == "regulated" and game.regulator is not None:
        for name in map(normalise, names):
            if name in map(normalise, game.regulator.sets):
                raise InputError(
                    f"The regulator sets {name}, so a value of your own would have no effect. To "
                    "see what a given value does, use the concept nash. To limit the regulator, "
                    f"change min and max in regulator.sets.{name}."
                )


def _neutral(model: Model, one: Range) -> float:
    """Where in its range a parameter's own value lies."""
    own = model.parameters[one.name]
    place = (own.value - one.low) / (one.high - one.low or 1.0) if own.is_constant else 0.5
    return min(max(place, 0.0), 1.0)


def _result(
    game: Game, best: Trial, search: ScheduleSearch, start: PolicyLike | None
) -> Equilibrium:
    regulated = game.with_parameters(**best.schedule.formulas(best.theta))
    model, names = model_of(regulated), [d.name for d in model_of(game).decisions]
    assumed = through_samples(names, best.mesh.edges, best.mesh.crowd, -np.inf, np.inf)
    found = solve_with_horizon(regulated, "nash", assumed, start, search.tolerance)
    mesh = trace(model, found.policy)
    figures = figures_on(model, mesh)
    prices = np.full(len(game.constraints), np.nan) if best.prices is None else best.prices
    outcomes, notes = binding(model, mesh, prices)
    doubts = ("The search stopped before it settled, so a better path may be near.",) * (
        not best.is_top
    )
    found = replace(
        found,
        concept="regulated",
        outcomes={**found.outcomes, "regulator_payoff": float(figures[0]), **outcomes},
        notes=(
            _choice_note(best),
            *doubts,
            _equilibrium_note(found, start, search.tolerance),
            *notes,
            *found.notes,
        ),
        regulation=best.schedule.table(best.theta),
        original_game=game,
    )
    if (breach := search.breach(figures)) > 10 * SLIGHT:
        raise NearMissError(unmet(model, "regulator", breach), found)
    return found


def _choice_note(best: Trial) -> str:
    table, parts = best.schedule.table(best.theta), []
    for one in best.schedule.ranges:
        path = table[one.name]
        if one.changes is not None and len(one.changes) < 4:
            levels = best.schedule.at(best.theta, np.array([0.0, *one.changes]))
            first, *later = levels[:, table.columns.get_loc(one.name)]
            changes = (
                f", then {x:.5g} from t = {t:g}" for x, t in zip(later, one.changes, strict=True)
            )
            parts.append(f"{one.name} = {first:.5g}{''.join(changes)}")
        else:
            parts.append(
                f"{one.name} between {path.min():.4g} and {path.max():.4g}, highest at "
                f"t = {path.idxmax():.4g}"
            )
    return f"The regulator sets {'; '.join(parts)}. That is the best that a local search found."


def _equilibrium_note(found: Equilibrium, start: PolicyLike | None, tolerance: float) -> str:
    """Which equilibrium was assumed, and whether the usual start leads to another."""
    if start is not None:
        return "If the agents have several equilibria, the one from the given start is assumed."
    note = (
        "If the agents have several equilibria, the one assumed is that which they reach from the "
        "middle of each control's range, and then keep to as the regulator's choice changes."
    )
    with suppress(ConvergenceError):
        usual = solve_with_horizon(found.game, "nash", None, None, tolerance)
        if np.abs(usual.shares - found.shares).to_numpy().max() > 10 * np.sqrt(tolerance):
            note += (
                f" They do have another here, with a welfare of {usual.outcomes['welfare']:.6g}."
            )
    return note
