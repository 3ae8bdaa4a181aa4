"""What has been found of each predicted quantity: a row for each, and the words for a verdict."""

import math

import numpy as np
import pandas as pd

from validation.verdicts.bias import HOLDS, OFF, OPEN, UNJUDGED
from validation.verdicts.distances import EXISTS, GROUP, STATE
from validation.verdicts.statistics import at_least

_MOST_NAMED = 3
_MOST_BOUNDS = 8
_RANKS = {HOLDS: 0, UNJUDGED: 1, OPEN: 2, OFF: 3}


def by_quantity(figures: pd.DataFrame) -> pd.DataFrame:
    """Each share at the time that is the most clearly off, with a bound for all of its times."""
    always_exists = (figures.kind == EXISTS) & (figures.error == 0) & (figures["last"] == 0)
    figures = figures[~always_exists & figures.predicted.notna()]
    judged = figures.finding != UNJUDGED
    table = pd.DataFrame(
        {name: figures[name] for name in ("quantity", "kind", "time", "predicted")}
        | {"agents": figures.predicted + figures.error.where(judged, figures["last"])}
        | {end: (figures.predicted + figures[end]).where(judged) for end in ("low", "high")}
        | {"bound": np.maximum(-figures.low, figures.high).where(judged)}
        | {"finding": figures.finding, "margin": figures.margin.fillna(0.0)}
    )
    keys = ["kind", "quantity"]
    table["bound"] = table.groupby(keys).bound.transform("max")
    ranked = table.assign(rank=table.finding.map(_RANKS)).sort_values(["rank", "margin"])
    return table.loc[ranked.groupby(keys).tail(1).index.sort_values()].reset_index(drop=True)


def listed_errors(quantities: pd.DataFrame, finding: str) -> str:
    """The quantities with that finding, outcomes first and then the clearest."""
    rows = quantities[quantities.finding == finding].sort_values("margin", ascending=False)
    is_share = rows.kind.isin([STATE, GROUP])
    named = pd.concat([rows[~is_share].head(_MOST_NAMED), rows[is_share]]).head(_MOST_NAMED + 1)
    verb = "is" if finding == UNJUDGED else "tends to"
    parts = [
        f"{name_of(row)} {verb} {_beside(row.agents, row.predicted)}" for row in named.itertuples()
    ]
    more = len(rows) - len(named)
    return "; ".join(parts + [f"and so on for {more:,} more"] * bool(more))


def listed_bounds(quantities: pd.DataFrame, distance: float) -> str:
    """The largest lasting error that the replicas leave possible, in each that holds."""
    held = quantities[quantities.finding == HOLDS]
    shares, others = (held[held.kind.isin([STATE, GROUP]) == side] for side in (True, False))
    parts = [f"{at_least(distance):.2g} in the distance between the shares"]
    parts += [f"{at_least(shares.bound.max()):.2g} in any one share"] * bool(len(shares))
    named = others.tail(_MOST_BOUNDS)  # value and welfare come last
    parts += [f"{at_least(row.bound):.2g} in {name_of(row)}" for row in named.itertuples()]
    text = ", ".join(parts[:-1]) + " and " * (len(parts) > 1) + parts[-1]
    more = len(others) - len(named)
    return f"{text}." + f" The table of quantities has {more:,} more bounds." * bool(more)


def name_of(row: pd.Series) -> str:
    if row.kind in (STATE, GROUP):
        return f"the share of {row.quantity} at t = {row.time:.4g}"
    return f"the share of replicas with a {row.quantity}" if row.kind == EXISTS else row.quantity


def _beside(found: float, predicted: float) -> str:
    """Both numbers, with enough digits to show how far apart they are."""
    if math.isnan(found):
        return f"missing, against {predicted:.3g}"
    size, gap = max(abs(found), abs(predicted), 1e-300), max(abs(found - predicted), 1e-300)
    digits = min(max(2 + math.ceil(math.log10(size / gap)), 3), 12)
    return f"{found:.{digits}g}, against {predicted:.{digits}g}"
