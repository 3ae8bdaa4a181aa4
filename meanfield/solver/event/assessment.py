"""Everything about a policy in a game with an event that does not depend on how it was found.

An outcome is found for each of a few dates, and averaged. The certificate goes backwards: the
ordinary one gives the best that a lone agent can do after each date, and is then applied to the
game before the event that pays those best values. So the deviator answers the event as it pleases,
and cannot foresee it.
"""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from meanfield.arrays import Floats
from meanfield.certificate.best_response import best_response, gains_against
from meanfield.certificate.gains import Gains, summed_up
from meanfield.dynamics.arrivals import arrivals_ahead
from meanfield.dynamics.flow import flow_of, trace
from meanfield.dynamics.outcomes import fitted_to_outcomes, outcomes_of, times_among
from meanfield.dynamics.policy import Policy
from meanfield.files.policies import PolicyLike, as_policy
from meanfield.game import Game, model_of
from meanfield.game.model import Model
from meanfield.game.states import NEWCOMERS
from meanfield.numerics.mesh import Mesh
from meanfield.numerics.times import merged
from meanfield.results.assessment import assess
from meanfield.results.equilibrium import Equilibrium, certified, full
from meanfield.solver.event.payoffs import Before
from meanfield.solver.event.policy import PolicyWithEvent, policy_given, within_bounds
from meanfield.solver.event.result import EquilibriumWithEvent
from meanfield.solver.event.timing import NEVER, Dates, first_dates, game_given, phases_of
from meanfield.solver.pieces import cut_short, piece_of, rest_of
from meanfield.solver.remarks import horizon_notes, trough_notes

_ACCURACY = 1e-7  # of each path, as in `assess`
_MISFIT = 1e-4  # of an outcome's size, in one panel; its mean is then far more accurate
_WORTH_A_NOTE = 1e-3  # the same over all panels, once no more dates are added
_MOST_HALVINGS, _MOST_DATES = 4, 120
_NOBODY = 1e-6  # of all arrivals: too few to divide a gain by
_RARE = 1e-3  # the chance below which a warning on some dates is left out


class _Date(NamedTuple):
    """What happens if the event comes on one date."""

    outcomes: dict[str, float]
    after: Equilibrium  # by the time since the date
    warnings: tuple[str, ...]
    gains: Floats  # just after the date, by state; for the newcomers, of all together
    arrivals: Floats  # those ahead, at each time of the tables


class _Until(NamedTuple):
    """While the event has yet to come."""

    values: Floats  # by time and state
    best: Floats  # by date and state
    gains: Gains  # but for the newcomers
    of_newcomers: Floats  # by time, the gain of all who are yet to arrive
    residual: float
    response: Policy | None = None


def score_with_event(game: Game, given: PolicyLike, hold: bool) -> EquilibriumWithEvent:
    without, (name,) = phases_of(game)[0], game.events
    policy, notes = as_policy(model_of(without), given, hold)
    if isinstance(given, PolicyWithEvent):
        given.check_fits(game)
        policy = given
    else:
        notes += (
            f"This policy goes by the clock. It is played whether or not {name} has come, as far "
            "as the bounds then allow.",
        )
    found = assess_with_event(game, policy, "given", first_dates(game).halved())
    return replace(found, notes=(*notes, *found.notes))


def assess_with_event(
    game: Game, policy: Policy, concept: str, dates: Dates
) -> EquilibriumWithEvent:
    """More `dates` are added where the outcomes need them."""
    without, timing = phases_of(game)[0], dates.timing
    plain = assess(without, within_bounds(policy, without), concept, _ACCURACY)
    known: dict[float, _Date] = {}
    for halvings in range(_MOST_HALVINGS + 1):
        for date in dates.times.tolist():
            if date not in known:
                known[date] = _on(game, policy, date, plain)
        each = [known[date] for date in dates.times.tolist()]
        table = pd.DataFrame([*(one.outcomes for one in each), dict(plain.outcomes)])
        misfits = _misfits(dates, table, plain.stake)
        poor = misfits.max(axis=1) > _MISFIT
        if not poor.any() or halvings == _MOST_HALVINGS or len(dates) >= _MOST_DATES:
            break
        dates = dates.halved(poor)
    table.index = pd.Index([*dates.times, NEVER], name="date")
    table.insert(0, "chance", [*dates.chances, timing.never])
    table = table.iloc[: len(dates) + (not timing.is_sure)]
    means, notes = _means(game, table, misfits.sum(axis=0))

    tables, shape = full(plain), (len(dates), len(model_of(game).space))
    kept = np.reshape([full(one.after).values.to_numpy()[0] for one in each], shape)
    best = kept + np.reshape([one.gains for one in each], shape)
    times = tables.values.index.to_numpy()
    until = _until(game, plain.policy, dates, kept, best, times[times <= timing.end])
    values, gains = tables.values.copy(), until.gains
    values.iloc[: len(until.values)] = until.values
    if (source := model_of(game).space.source) is not None:
        mesh = trace(model_of(without), plain.policy, times, tolerance=_ACCURACY)
        arrivals = [*(one.arrivals for one in each), _arrivals(model_of(without), mesh, times)]
        gains = _with_newcomers(until, source, table["chance"], np.array(arrivals), times)
    for date, after in zip(dates.times.tolist(), (one.after for one in each), strict=True):
        if after.largest_gain > gains.largest:
            largest = after.largest_gain, after.largest_gain_state, date + after.largest_gain_time
            gains = Gains(gains.at_start, *largest)
    if isinstance(policy, PolicyWithEvent) and policy.game == game:
        policy = replace(policy, dates=dates.times, replies=tuple(one.after.policy for one in each))
    found = {field.name: getattr(plain, field.name) for field in fields(plain)} | tables._asdict()
    found |= certified(model_of(game), gains) | {
        "game": game,
        "policy": policy,
        "values": values,
        "outcomes": means,
        "residual": max([until.residual, *(one.after.residual for one in each)]),
        "notes": (
            *_scope(game, dates),
            *notes,
            *(note for note in plain.notes if not note.startswith("There is no")),
            *_warnings(game, dates, each, plain),
        ),
    }
    return EquilibriumWithEvent(
        **found,
        by_date=table,
        _panels=dates.edges,
        _surprises=best - until.best,
        _response=until.response,
    )


def _on(game: Game, policy: Policy, date: float, plain: Equilibrium) -> _Date:
    given, tables = game_given(game, date), full(plain)
    model, whole = model_of(given), policy_given(policy, given, date)
    times = tables.shares.index.to_numpy()
    mesh = trace(model, whole, merged([date], times), tolerance=_ACCURACY)
    path = mesh.at_edges(mesh.shares, np.append(times, date)).clip(0)
    piece = piece_of(phases_of(game)[1], game.horizon, start=date, shares=path[-1])
    after = assess(piece, rest_of(whole, date), plain.concept, _ACCURACY)
    shares = pd.DataFrame(path[:-1], tables.shares.index, tables.shares.columns)
    arrivals, gains = _arrivals(model, mesh, np.append(times, date)), full(after).gains.to_numpy()
    return _Date(
        outcomes_of(model, fitted_to_outcomes(model, mesh)),
        after,
        _path_notes(replace(plain, **tables._replace(shares=shares)._asdict())),
        gains * np.where(np.arange(len(gains)) == model.space.source, arrivals[-1], 1.0),
        arrivals[:-1],
    )


def _arrivals(model: Model, mesh: Mesh, times: Floats) -> Floats:
    if model.space.source is None:
        return np.zeros(len(times))
    return arrivals_ahead(model, mesh)[np.searchsorted(mesh.times[:, 1], times)]


def _with_newcomers(
    until: _Until, source: int, chances: pd.Series, arrivals: Floats, times: Floats
) -> Gains:
    """The gain of one newcomer is that of all, over the arrivals that are expected at that time."""
    times = times[: len(until.of_newcomers)]
    weights = chances.to_numpy()[:, None] * (chances.index.to_numpy()[:, None] >= times)
    total = (weights * arrivals[: len(chances), : len(times)]).sum(axis=0)
    expected = total / np.maximum(weights.sum(axis=0), 1e-300)
    each = until.of_newcomers.clip(0) / np.where(expected > _NOBODY * expected[0], expected, np.inf)
    gains = until.gains._replace(at_start=until.gains.at_start.copy())
    gains.at_start[source] = each[0]
    if each.max() > gains.largest:
        return Gains(gains.at_start, float(each.max()), NEWCOMERS, float(times[each.argmax()]))
    return gains


def _path_notes(found: Equilibrium) -> tuple[str, ...]:
    """The warning on a trough and that on the horizon. Either may be empty."""
    return " ".join(trough_notes(found)), " ".join(horizon_notes(found, may_be_endless=False))


def _until(
    game: Game, policy: Policy, dates: Dates, kept: Floats, best: Floats, times: Floats
) -> _Until:
    """From the values after each date: of one who has `kept` to the policy, and the `best`."""
    is_source = np.arange(kept.shape[1]) == model_of(game).space.source
    if (end := dates.timing.end) == 0:
        gains = best - kept
        return _Until(kept, best, Gains(gains[0], 0.0, None, np.nan), gains @ is_source, 0.0)
    conforming, deviating = Before(game, dates, kept), Before(game, dates, best)
    model, policy = model_of(deviating.game), cut_short(policy, end)
    response, wanted = best_response(deviating.game, policy), merged(dates.times, times)
    mesh = trace(model, policy, merged(wanted, response.times), tolerance=_ACCURACY)
    certificate, residual = gains_against(model, mesh, _ACCURACY)

    def scaled(before: Before, controls: Floats) -> Floats:
        # All on one mesh, so that its errors cancel in a gain.
        flow, mesh.own[:] = flow_of(model_of(before.game)), controls
        mesh.backward(flow.slope, flow.terminal)
        return before.values(mesh.edges, mesh.at_edges(mesh.values, mesh.edges))

    own, later = scaled(conforming, mesh.crowd), scaled(deviating, mesh.crowd)
    most = scaled(deviating, response(mesh.rows[..., model.layout.time]))
    at_start = np.maximum(certificate.at_start + later[0] - own[0], 0.0)
    summary = summed_up(model, mesh, ~is_source * np.vstack([at_start, (most - own)[1:]]))
    at_times, at_dates = (np.searchsorted(mesh.times[:, 1], x) for x in (times, dates.times))
    return _Until(
        own[at_times],
        most[at_dates],
        summary,
        (most - own)[at_times] @ is_source,
        residual,
        response,
    )


def _misfits(dates: Dates, table: pd.DataFrame, stake: float) -> Floats:
    """By panel and outcome, as shares of its size. One that comes and goes counts by its chance."""
    figures = table.to_numpy()
    sizes = np.abs(np.nan_to_num(figures)).max(axis=0)
    sizes[table.columns.isin(["value", "welfare"])] = max(stake, np.ptp(table["value"]))
    exists, figures = np.isfinite(figures), figures / np.maximum(sizes, 1e-12)
    return np.maximum(dates.misfits(np.where(exists, figures, 0.0)), dates.misfits(1.0 * exists))


def _means(game: Game, table: pd.DataFrame, misfits: Floats) -> tuple[dict[str, float], list[str]]:
    chances, means, notes = table["chance"].to_numpy(), {}, []
    for (name, column), misfit in zip(table.iloc[:, 1:].items(), misfits, strict=True):
        figures = column.to_numpy()
        # A time is averaged where it exists. Any other NaN is a fault of its formula, and spreads.
        counted = ~np.isnan(figures) | (name not in times_among(game))
        share = chances[counted].sum()
        means[name] = float(chances[counted] @ figures[counted] / share) if share else np.nan
        if share and not counted.all():
            notes.append(f"{name} exists with a chance of {share:.3g}, and is the mean if it does.")
        if misfit > _WORTH_A_NOTE:
            notes.append(
                f"{name} changes so sharply with the date that its mean may be off by about "
                f"{misfit:.0e} of its size."
            )
    return means, notes


def _scope(game: Game, dates: Dates) -> list[str]:
    (name,), timing = game.events, dates.timing
    notes = [
        f"The outcomes are expectations over the date of {name}, which comes before the horizon "
        f"with a chance of {1 - timing.never:.4g}. The shares, values and policy are those while "
        "it has yet to come."
    ]
    if timing.is_sure:
        how = "sure" if timing.hazard is None else "as good as sure"
        notes.append(
            f"It is {how} to have come by t = {timing.end:.4g}, so from then on they describe a "
            "world in which it failed to come and is no longer expected."
        )
    return notes


def _warnings(game: Game, dates: Dates, each: list[_Date], plain: Equilibrium) -> list[str]:
    """Each kind of warning that the path without the event does not have, on its likeliest date."""
    (name,), notes = game.events, []
    for kind, without in enumerate(_path_notes(plain)):
        chances = dates.chances * [bool(one.warnings[kind]) for one in each]
        if without and not dates.timing.is_sure:
            notes.append(f"If {name} does not come: {without}")
        elif chances.sum() > _RARE:
            likeliest = int(chances.argmax())
            notes.append(
                f"If {name} comes at t = {dates.times[likeliest]:.4g}, or on dates with a chance "
                f"of {chances.sum():.2g} in all: {each[likeliest].warnings[kind]}"
            )
    return notes
