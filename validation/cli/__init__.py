"""The `epinash` command."""

import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from validation.cli.arguments import parse

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):  # a console may lack the arrows and Greek letters
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    options = parse(sys.argv[1:] if words is None else words)
    log, handler = logging.getLogger("epinash"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            return _run(options)
    except KeyboardInterrupt:
        resume = " The same command resumes it." if getattr(options, "out", None) else ""
        _tell(f"interrupted.{resume}")
        return INTERRUPTED
    except BrokenPipeError:  # the reader has all that it wants; keep Python's exit quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)


def _run(options: Any) -> int:
    from abm.running import precompile
    from meanfield import ConvergenceError, InputError
    from validation.cli.commands import COMMANDS

    if options.command in ("simulate", "converge", "deviate", "validate"):
        precompile.start(options.jobs)
    try:
        reply = COMMANDS[options.command](options)
    except InputError as error:
        _tell(f"error: {error}")
        return BAD_INPUT
    except ConvergenceError as error:
        _tell(f"no solution: {error}")
        return NOT_CONVERGED
    print(json.dumps(_plain(reply.data), indent=2) if options.json else reply.text, flush=True)
    return reply.status


def _tell(message: str) -> None:
    print(f"epinash: {message}", file=sys.stderr)


def _plain(value: Any) -> Any:
    """JSON has no NaN, and knows nothing of NumPy or pandas."""
    if hasattr(value, "columns"):
        return _plain(value.to_dict(orient="records"))
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
