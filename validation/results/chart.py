"""How a section's table is to be drawn."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Chart:
    """How to draw a tidy table: the names of its columns for each role, and the axes."""

    x: str
    y: str
    x_label: str
    y_label: str
    hue: str = ""
    dashes: str = ""
    low: str = ""  # with `high`: error bars on points, or a band around lines
    high: str = ""
    predicted: str = ""  # a column of theory, to draw over `y`
    points: bool = False
    log_x: bool = False
    log_y: bool = False
    diagonal: bool = False
