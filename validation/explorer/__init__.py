"""A page on which agents play a game while you watch. It needs the extra `explore`."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from meanfield import Game, InputError

if TYPE_CHECKING:
    from abm import Person


def explore(
    game: Game,
    concept: str = "nash",
    *,
    n: int | None = None,
    seed: int = 0,
    agent: type[Person] | None = None,
) -> Any:
    """The page of `epinash explore`, as a widget. Leave it last in a notebook's cell.

    Parameters
    ----------
    game, concept, n, seed
        What the page opens with. By default there are 1,000 agents, or more if none of those
        would start infected.
    agent
        A subclass of `abm.Person`.

    Raises
    ------
    InputError
        If an argument is wrong, or the extra `explore` is not installed.
    """
    require_extra()
    from validation.explorer.page import widget
    from validation.explorer.settings import opening

    return widget(opening(game, concept, n, seed, agent))


def require_extra() -> None:
    if missing := [name for name in ("solara", "uvicorn") if find_spec(name) is None]:
        raise InputError(
            f"The explorer needs {missing[0]}, which comes with the extra 'explore'. "
            'In the epinash folder, run: pip install ".[explore]"'
        )
