"""Run one of the project's tasks, as in `python tasks.py demo`, on Linux, macOS or Windows.

Each task makes the environment that it needs, in `.venv` or where the variable VENV points. Words
after the task's name go to its last command, as in `python tasks.py test -k graphs`.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
PYTEST = "pytest --numprocesses auto --maxprocesses 4 --dist loadfile"
# The tests that lean most on other libraries. Running all would make CI much longer.
LOWEST_TESTS = (
    "tests/meanfield/files tests/meanfield/symbolic tests/meanfield/scenarios tests/abm/running "
    "tests/validation/cli tests/validation/studies/test_cluster.py tests/test_promises.py"
)

# What each task does, the extra that it needs, and the arguments of each `python -m` that it runs.
TASKS = {
    "demo": (
        "validate a game, and write out/demo/report.html",
        "",
        ["validation validate sirsd-switching --out out/demo"],
    ),
    "test": ("run the quick tests", "dev", [PYTEST]),
    "test-slow": ("run the long statistical checks", "dev", [f"{PYTEST} -m slow"]),
    "test-lowest": (
        "run some tests with the oldest libraries that pyproject.toml allows",
        "lowest",
        [f"{PYTEST} -W default {LOWEST_TESTS}"],  # old libraries warn of one another
    ),
    "lint": (
        "check the style, the layers and the types",
        "dev",
        ["ruff check .", "ruff format --check .", "lint-imports", "mypy"],
    ),
    "notebooks": ("run the notebooks", "dev", ["notebooks.run"]),
    "benchmarks": ("measure speed and memory", "benchmarks", ["benchmarks"]),
}


def run(*words: object) -> None:
    if status := subprocess.call([str(word) for word in words], cwd=ROOT):
        sys.exit(status)


def requirements(extra: str) -> list[str]:
    """The arguments with which pip installs epinash and this extra."""
    if extra != "lowest":
        return ["--editable", f".[{extra}]" if extra else "."]
    import tomllib  # here, so that an older Python gets as far as the message about its age

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["cluster"]
    pins = [requirement.replace(">=", "==") for requirement in wanted]
    return ["--editable", ".", *pins, "hypothesis", "nbformat", "pytest", "pytest-xdist"]


def environment(extra: str) -> Path:
    """The folder of programs of an environment that has this extra, and is up to date."""
    folder = ROOT / os.environ.get("VENV", ".venv")
    if extra == "lowest":
        folder = folder.with_name(f"{folder.name}-lowest")
    programs = folder / ("Scripts" if os.name == "nt" else "bin")
    if not any(programs.glob("pip*")):
        run(sys.executable, "-m", "venv", folder)
    stamp = folder / f".installed-{extra}".rstrip("-")
    if not stamp.exists() or stamp.stat().st_mtime < (ROOT / "pyproject.toml").stat().st_mtime:
        print(f"Installing into {folder}. The first time takes a few minutes.", flush=True)
        pip = [programs / "python", "-m", "pip", "install", "-q", "--disable-pip-version-check"]
        run(*pip, *requirements(extra))
        stamp.touch()
    return programs


def main(words: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this file runs before pip can say so
        sys.exit("epinash needs Python 3.11 or newer. Run this with one, such as python3.12.")
    if not words or words[0] not in TASKS:
        tasks = "".join(f"\n  {name:12} {about}" for name, (about, _, _) in TASKS.items())
        sys.exit(f"Name a task, as in `python tasks.py demo`:{tasks}")
    _, extra, commands = TASKS[words[0]]
    if extra == "lowest" and sys.version_info >= (3, 13):
        sys.exit("The oldest libraries have no wheels for this Python. Use 3.11 or 3.12.")
    programs = environment(extra)
    if words[0] == "test":  # its workers use every core already
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for command in commands:
        module, *arguments = shlex.split(command)
        # import-linter has a program, but no module that can be run.
        start = [programs / module] if "-" in module else [programs / "python", "-m", module]
        run(*start, *arguments, *(words[1:] if command is commands[-1] else ()))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
