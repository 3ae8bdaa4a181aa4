"""The command that serves the explorer."""

from argparse import Namespace

from meanfield import InputError
from validation.cli.inputs import game_from
from validation.explorer import require_extra
from validation.explorer.server import listening, serve
from validation.explorer.settings import opening


def explore(options: Namespace) -> None:
    require_extra()
    if options.graph not in (None, "annealed"):
        raise InputError(
            "The explorer draws partners anew at each contact. Leave --graph out, or play on "
            "that graph with `epinash simulate`."
        )
    with listening(options.host, options.port) as listener:
        solved = opening(game_from(options), options.concept or "nash", options.n, options.seed)
        serve(solved, listener, browse=not options.no_browser)
