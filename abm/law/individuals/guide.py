"""Spans of time in which agents face the mean field, and not each other.

Within them each agent is a Markov process of its own, with the rates of the limit. So the agents
leave a span as independent draws from the mean field, beliefs included, even if there are too few
of them for the cases that an outbreak had to grow from.
"""

import numpy as np

from abm.law.timeline import Timeline
from meanfield.arrays import Floats
from meanfield.dynamics.policy import Policy, bernstein, refined

Spans = tuple[tuple[float, float], ...]

_STEPS = 4  # in a period, through each of which the mean field is held at its middle


def guided(
    timeline: Timeline, reviews: Floats, forecast: Floats, spans: Spans
) -> tuple[Timeline, Floats]:
    """Shorter cells within `spans`, and by cell the inputs that the rates read there.

    `forecast` is by period, sample and slot. The row of a cell outside the spans is NaN.
    """
    steps = np.linspace(reviews[:-1], reviews[1:], _STEPS + 1).ravel()
    cuts = np.union1d(steps[_within(spans, steps)], spans)
    cells = refined(_as_policy(timeline.edges, timeline.points), cuts)
    middles = (cells.times[:-1] + cells.times[1:]) / 2
    # A parabola through a share that sets out from 0 may dip below it.
    least, most = forecast.min(axis=1, keepdims=True), forecast.max(axis=1, keepdims=True)
    rows = _as_policy(reviews, np.clip(bernstein(forecast), least, most))(middles)
    rows[~_within(spans, middles)] = np.nan
    return timeline._replace(edges=cells.times.copy(), points=cells.points.copy()), rows


def _within(spans: Spans, times: Floats) -> np.ndarray:
    return np.any([(start < times) & (times < end) for start, end in spans], axis=0)


def _as_policy(edges: Floats, points: Floats) -> Policy:
    return Policy(tuple(map(str, range(points.shape[2]))), edges, points)
