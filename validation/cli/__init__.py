"""The `epinash` command."""

import atexit
import gc
import json
import logging
import math
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from validation.cli.arguments import parse
from validation.cli.console import pipe_utf8, plain_output
from validation.cli.status import BAD_INPUT, INTERRUPTED, NOT_CONVERGED


@plain_output()
def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    options = parse(sys.argv[1:] if words is None else words)
    if words is None and options.command in ("list", "show", "solve"):
        # The process ends with the command, and a last collection would take a tenth of its time.
        atexit.register(gc.freeze)
    log, handler = logging.getLogger("epinash"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            return _run(options)
    except KeyboardInterrupt as interruption:  # a folder notes whether it has kept anything
        _tell(" ".join(["interrupted.", *getattr(interruption, "__notes__", [])]))
        return INTERRUPTED
    except BrokenPipeError:  # the reader has all that it wants; keep Python's exit quiet too
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)


def _run(options: Any) -> int:
    from meanfield import ConvergenceError, InputError
    from validation.cli.commands import COMMANDS

    if options.command in ("simulate", "converge", "deviate", "validate", "fit"):
        from abm.running import precompile

        precompile.start(options.jobs)
    try:
        reply = COMMANDS[options.command](options)
    except InputError as error:
        _tell(f"error: {error}")
        return BAD_INPUT
    except ConvergenceError as error:
        _tell(f"no solution: {error}")
        return NOT_CONVERGED
    if options.command == "show":
        pipe_utf8()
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
