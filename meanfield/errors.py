"""The two errors that epinash raises on purpose, and the checks that every package shares."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any

_MOST_NAMES_LISTED = 12


class InputError(ValueError):
    """A game, an argument or a file is wrong. The message names the cause and the remedy."""


class ConvergenceError(RuntimeError):
    """No solution was found to the required accuracy, so none is returned.

    Attributes
    ----------
    candidate
        The `Equilibrium` that came nearest, with `converged` false. It is None if the solver got
        nowhere, as when the equations cannot be integrated.
    """

    def __init__(self, *args: object, candidate: Any = None) -> None:
        super().__init__(*args)
        self.candidate = candidate


def quoted(text: object, limit: int = 60) -> str:
    """Show a user's value in a message, on one line and cut short."""
    shown = repr(text)
    return shown if len(shown) <= limit else shown[: limit - 2] + "…" + shown[-1]


def unknown(kind: str, name: object, known: Iterable[str], likeness: float = 0.5) -> InputError:
    """Build the error for a name that does not exist, with the nearest one that does."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = get_close_matches(str(name)[:100].lower(), by_lower_case, n=1, cutoff=likeness)
    if nearest:
        remedy = f"Did you mean {by_lower_case[nearest[0]]!r}?"
    elif names:
        more = ", …" if len(names) > _MOST_NAMES_LISTED else "."
        remedy = f"Choose from: {', '.join(names[:_MOST_NAMES_LISTED])}{more}"
    else:
        remedy = "None is defined."
    return InputError(f"Unknown {kind} {quoted(name)}. {remedy}")


def one_of(kind: str, name: str, known: Iterable[str]) -> str:
    """Return `name` if it is among `known`."""
    names = list(known)
    if name not in names:
        raise unknown(kind, name, names)
    return name


def whole_number(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int. A float such as 1e6 counts as whole."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {quoted(value)}.")
    number = int(value)
    if number < least:
        raise InputError(f"{name} must be at least {least:,}, not {quoted(number)}.")
    if most is not None and number > most:
        raise InputError(f"{name} must be at most {most:,}, not {quoted(number)}.")
    return number
