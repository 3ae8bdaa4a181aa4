"""The commands and their options. Nothing here imports a numerical library."""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn


def _count(text: str) -> int:
    try:
        return int(text) if re.fullmatch(r"[-+]?[\d_]+", text.strip()) else _whole(float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text[:40]!r} is not a whole number. Write it as 2000 or 2e3"
        ) from None


def _whole(number: float) -> int:
    if not number.is_integer():
        raise ValueError(number)
    return int(number)


def _counts(text: str) -> list[int]:
    if re.search(r",0\d", text):
        raise argparse.ArgumentTypeError("commas separate the sizes. Write 10000, not 10,000")
    return [_count(part) for part in text.split(",") if part.strip()]


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise argparse.ArgumentTypeError(f"{text[:40]!r} is not NAME=VALUE, such as gamma=1/90")
    return name.strip(), value.strip()


def _option(metavar: str, help: str, **more: Any) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, **more}


_REPEATED: dict[str, Any] = {"type": _assignment, "action": "append", "default": []}
_OPTIONS: dict[str, dict[str, Any]] = {
    "--set": _option("NAME=VALUE", "change a parameter; repeatable; 1/90 is a value", **_REPEATED),
    "--equations": _option("FORM", "print the equations, as text, latex or html"),
    "--concept": _option("NAME", "nash (the default), internalised, optimum, myopic or regulated"),
    "--solver-tolerance": _option(
        "X", "the error that the solver may leave, up to 1e-3 (default 1e-6)", type=float
    ),
    "--policy": _option("CSV", "score this table of times and controls instead of solving"),
    "--hold": {"action": "store_true", "help": "hold each of that table's rows until the next"},
    "--vary": _option(
        "NAME=VALUES", "a list a,b,c or a range LOW:HIGH:COUNT[:log]; repeatable", **_REPEATED
    ),
    "--curve": _option(
        "FORMULA", "also record this over time, such as 1-S; repeatable", action="append"
    ),
    "--draws": _option("CSV", "solve for each row of this table of parameters, such as a fit's"),
    "--estimate": _option("NAME,NAME,...", "the parameters to estimate, from their given values"),
    "--day-zero": _option("DATE", "the date of time 0; by default one step before the first row"),
    "--dates": _option("FORM", "how to read the dates: day-first, month-first, excel or numbers"),
    "--time-unit": _option("UNIT", "what the game's rates are per: days (the default), weeks, …"),
    "--data": _option("CSV", "write made-up data from the first replica, a row for each --every"),
    "--starts": _option("K", "solve from K starts, and report distinct solutions", type=_count),
    "-n": _option("N", "the number of agents", type=_count),
    "--n-player": {"action": "store_true", "help": "solve the game of N players who see counts"},
    "--sizes": _option("N,N,...", "the numbers of agents, such as 200,1000,4000", type=_counts),
    "--replicas": _option("R", "how many runs at each size", type=_count),
    "--every": _option("X", "record the shares, and count the moves, every X of time", type=float),
    "--budget": _option("X", "X times the usual effort, if the study plans itself", type=float),
    "--engine": _option("NAME", "mesa or compiled"),
    "--filter": _option("FEED", "what beliefs are fed: forecast (the default) or realised"),
    "--start": _option("STATE", "where the deviator starts; by default the focal state"),
    "--tolerance": _option("X", "the gain, or the error, that may be left", type=float),
    "--outcome": _option("NAME", "an outcome, gain (from deviating) or extinction (its chance)"),
    "--single-run": {"action": "store_true", "help": "hold 95 %% of runs to it, not their mean"},
    "--agents-set": _option("NAME=VALUE", "change a parameter for the agents alone", **_REPEATED),
    "--graph": _option("GRAPH", "annealed (the default), static, or the file of a graph"),
    "--sees": _option("WHAT", "neighbours or nothing: solve the game of a static graph"),
    "--graph-columns": _option("A,B", "the file's two columns of nodes, by name or number from 1"),
    "--graph-header": _option("yes|no", "whether its first row is a header", choices=["yes", "no"]),
    "--graph-weight": _option("COLUMN", "the column in which 0 means no edge, or none"),
    "--correlated": {"action": "store_true", "help": "also take the graph's degree correlations"},
    "--degrees": _option("KIND", "regular, poisson, power-law, a file of degrees, or scenario"),
    "--tree": _option("CSV", "write who infected whom in the first replica, on a fixed graph"),
    "--contacts": _option("FILE", "split into age groups by this matrix; a row is who is exposed"),
    "--population": _option("FILE", "the size of each age group, or of finer ones"),
    "--bands": _option("YEARS", "a width, or lowest ages; a finer matrix is merged", type=_counts),
    "--reciprocal": {"action": "store_true", "help": "balance the contact matrix"},
    "--by-group": _option("NAME=A,B,...", "a parameter's value in each age group", **_REPEATED),
    "--seed": _option("S", "the root of all random numbers (default 0)", type=_count, default=0),
    "--jobs": _option("J", "how many cores to use; the result is the same", type=_count),
    "--scheduler": _option("ADDRESS", "run the replicas on this Dask cluster"),
    "--out": _option("DIR", "save the results here; an interrupted run resumes"),
    "--overwrite": {"action": "store_true", "help": "replace other work in that folder"},
    "--host": _option("ADDRESS", "where to listen (default 127.0.0.1)", default="127.0.0.1"),
    "--port": _option("PORT", "by default 8765, or a free one if that is taken", type=_count),
    "--no-browser": {"action": "store_true", "help": "print the address, and do not open it"},
    "--solutions": {"action": "store_true", "help": "keep the solutions, for a teacher"},
    "--json": {"action": "store_true", "help": "print one JSON object"},
}

_GRAPH = "--graph --sees --graph-columns --graph-header --graph-weight --correlated --degrees"
_GROUPS = "--contacts --population --bands --reciprocal --by-group"
_GAME = f"--set {_GRAPH} {_GROUPS}"
_SOLVED = f"{_GAME} --concept --solver-tolerance --policy --hold"
_SAVED = "--out --overwrite --json"
_RANDOM = f"--replicas --engine --filter --agents-set --seed --jobs --scheduler {_SAVED}"
_COMMANDS = {
    "list": ("name the built-in scenarios", "--json"),
    "show": ("print a scenario as TOML to edit, or its equations", f"{_GAME} --equations --json"),
    "solve": ("compute the mean-field solution", f"{_SOLVED} --starts --every {_SAVED}"),
    "simulate": ("play the policy with N agents", f"{_SOLVED} -n --every --data --tree {_RANDOM}"),
    "converge": (
        "test whether the agents approach the ODE",
        f"{_SOLVED} --sizes --budget {_RANDOM}",
    ),
    "deviate": ("bound what one agent gains by deviating", f"{_SOLVED} -n --start {_RANDOM}"),
    "validate": (
        "run both tests at ever larger sizes, and write a report",
        f"{_SOLVED} --sizes --budget --tolerance {_RANDOM}",
    ),
    "sweep": (
        "solve over a grid of parameters",
        f"{_GAME} --concept --solver-tolerance --vary --draws --curve --jobs {_SAVED}",
    ),
    "exact": ("solve a small population without sampling", f"{_SOLVED} -n --n-player {_SAVED}"),
    "size": (
        "find the smallest N at which the mean field meets a tolerance",
        f"{_SOLVED} --outcome --tolerance --single-run --replicas --seed --jobs --scheduler "
        + _SAVED,
    ),
    "fit": (
        "estimate parameters from data; with --concept A,B, compare concepts by AIC",
        f"-n --estimate --day-zero --dates --time-unit {_GAME} --concept "
        f"--solver-tolerance --replicas --seed --jobs {_SAVED}",
    ),
    "explore": (
        "watch the agents play, on a page with sliders",
        f"{_GAME} --concept -n --seed --host --port --no-browser",
    ),
    "course": ("copy the course's notebooks, without the solutions", f"--solutions {_SAVED}"),
}
_WITHOUT_SCENARIO = ("list", "course")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"epinash: error: {message.rstrip('.?')}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print("epinash", version("epinash"))
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="epinash",
        description="Solve an epidemic mean-field game, play it with agents, and check the two.",
        epilog="Exit status: 0 done or pass; 1 fail or inconclusive; 2 bad input; 3 no solution.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    parser.set_defaults(json=False)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, flags) in _COMMANDS.items():
        files = "" if name in _WITHOUT_SCENARIO else " SCENARIO" + " DATA" * (name == "fit")
        usage = f"epinash {name}{files} [options]"
        command = commands.add_parser(
            name, help=summary, description=summary, usage=usage, allow_abbrev=False
        )
        if name not in _WITHOUT_SCENARIO:
            command.add_argument("scenario", metavar="SCENARIO", help="a name, or a TOML file")
        if name == "fit":
            command.add_argument("data", metavar="DATA", help="a file of counts or other series")
        _add_options(command, flags.split())
    return parser


def _add_options(command: argparse.ArgumentParser, flags: list[str]) -> None:
    """The options that few games need come last, under their own headings."""
    topics = {"games on a network": f"{_GRAPH} --tree", "age groups": _GROUPS}
    groups: dict[str, Any] = {}
    for title, members in topics.items():
        groups |= dict.fromkeys(members.split(), command.add_argument_group(title))
    for flag in flags:
        groups.get(flag, command).add_argument(flag, **_OPTIONS[flag])


def parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _parser()
    if words and not words[0].startswith("-") and words[0] not in _COMMANDS:
        parser.error(_unknown("command", words[0], list(_COMMANDS)))
    options, rest = parser.parse_known_args(words)
    if rest:
        flags = _COMMANDS[options.command][1]
        message = _unknown("option", rest[0].partition("=")[0], flags.split())
        _Parser(prog=f"epinash {options.command}").error(message)
    options.words = list(words)
    return options


def _unknown(kind: str, word: str, known: list[str]) -> str:
    nearest = get_close_matches(word[:40], known, n=1)
    return f"Unknown {kind} {word[:40]!r}" + (f"; the nearest is {nearest[0]!r}" if nearest else "")
