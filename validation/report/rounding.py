"""Numbers as text, with the digits that it takes to compare them."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from meanfield.results.display import shown

_USUAL_DIGITS, _MOST_DIGITS = 4, 9
_ROUNDING = 1e-9  # a smaller share of a number is no error, and no difference
_ALL_BUT_EXACT = 1e-6  # an interval that is a smaller share of its number is not shown
_SMALL = 1e-4  # below this, a power of ten is easier to read than the zeros
_NEAR = 0.01  # numbers that differ by a smaller share are there to be compared


def number(value: object, digits: int = _USUAL_DIGITS) -> str:
    if not isinstance(value, float) or not math.isfinite(value):
        return "–" if value is pd.NA else shown(value)
    if 1e4 <= abs(value) < 1e12:
        return f"{value:,.{max(digits - len(f'{abs(value):.0f}'), 0)}f}"
    # Digits that were asked for are kept even if they are zeros.
    return f"{value + 0.0:{'#' * (digits > _USUAL_DIGITS)}.{digits}g}".removesuffix(".")


def plus_minus(mean: float, error: float) -> str:
    """A mean, to the first digit of its standard error."""
    if not error > _ROUNDING * abs(mean):
        return shown(float(mean))
    decimals = _decimals(error)
    return f"{mean:.{decimals}f} ± {error:.{decimals}f}"


def beside(value: float, errors: list[float]) -> str:
    """A number that stands beside means with these `errors`, to the digit of the smallest."""
    real = [error for error in errors if error > _ROUNDING * abs(value)]
    if not real or not math.isfinite(value):
        return shown(float(value))
    return f"{value:.{_decimals(min(real))}f}"


def alike(width: float, *numbers: float) -> list[str]:
    """Numbers that are to be compared, to two digits of the `width` of their interval."""
    if not 0 < width < math.inf:
        return [number(x) for x in numbers]
    decimals = max(0, 1 - math.floor(math.log10(width)))
    return ["–" if math.isnan(x) else f"{round(x, decimals) + 0.0:.{decimals}f}" for x in numbers]


def interval(value: float, low: float, high: float) -> str:
    """As "0.53 (0.41 to 0.66)", with more digits where the interval is narrow."""
    if math.isnan(value):
        return "–"
    if high - low <= _ALL_BUT_EXACT * abs(value):
        return shown(float(value))
    if max(abs(low), abs(high)) < _SMALL:
        digits = max(_digits(value, high - low), 2)
        return "{} ({} to {})".format(*(f"{x:.{digits}g}" for x in (value, low, high)))
    return "{} ({} to {})".format(*alike(high - low, value, low, high))


def with_interval(frame: pd.DataFrame, column: str) -> list[str]:
    rows = frame[[column, f"{column}_low", f"{column}_high"]].to_numpy(dtype=float)
    return [interval(*row) for row in rows.tolist()]


def row_of(cells: Mapping[str, object]) -> list[str]:
    """A table's row. Rounding must not pass for a gap, nor hide one.

    So numbers that lie close together get the same digits: down to the row's error (a column `se`
    or `…_se`, or `low` and `high`), or without one, down to their difference.
    """
    floats = {k: x for k, x in cells.items() if isinstance(x, float) and math.isfinite(x)}
    errors = [x for name, x in floats.items() if name == "se" or name.endswith("_se")]
    errors += [
        (floats[high] - x) / 4
        for name, x in floats.items()
        if name.endswith("low") and (high := f"{name[:-3]}high") in floats
    ]
    ordered = np.sort(list(floats.values()))

    def text(cell: object) -> str:
        if not isinstance(cell, float) or not math.isfinite(cell):
            return number(cell)
        near = ordered[np.abs(ordered - cell) < _NEAR * abs(cell)]
        steps = (errors or np.diff(near).tolist()) if len(near) > 1 else []
        return number(cell, max([_USUAL_DIGITS, *(_digits(cell, step) for step in steps)]))

    return [text(cell) for cell in cells.values()]


def _decimals(error: float) -> int:
    return max(0, -math.floor(math.log10(error * 1.05)))


def _digits(value: float, step: float) -> int:
    """The significant digits of `value` that reach one past the first digit of `step`."""
    if not 0 < _ROUNDING * abs(value) < step < math.inf:
        return 0
    first, last = (math.floor(math.log10(abs(x))) for x in (value, step))
    return min(first - last + 2, _MOST_DIGITS)
