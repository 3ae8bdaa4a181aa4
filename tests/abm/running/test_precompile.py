"""The second process of a first run."""

import os
import subprocess
import sys

import pytest

import abm
from abm.running import precompile

STUDY = """
import sys, abm, meanfield
from numba.core import event
solved = meanfield.solve(meanfield.scenario("sirsd-switching"))
with event.install_recorder("numba:compile") as compiled:
    abm.simulate(solved, 100_000, 2, jobs=1)
    abm.simulate(solved, 200, 2, jobs=1, engine="mesa")
print([e.data["dispatcher"].__name__ for _, e in compiled.buffer])
"""


@pytest.mark.slow
def test_what_it_compiles_serves_another_game(tmp_path):
    def run(program, *arguments):
        environment = os.environ | {"EPINASH_CACHE": str(tmp_path)}
        command = [sys.executable, "-c", program, *arguments]
        return subprocess.check_output(command, env=environment, text=True)

    run(precompile._PROGRAM, *sys.path)
    assert run(STUDY).strip() == "[]"


@pytest.mark.parametrize(
    ("cold", "jobs", "started"), [(True, None, 1), (True, 1, 0), (False, None, 0)]
)
def test_it_starts_only_for_an_empty_cache_and_two_jobs(
    distancing, monkeypatch, cold, jobs, started
):
    abm.simulate(distancing, 100, 1, jobs=1)
    calls = []
    monkeypatch.setattr(precompile, "_start_once", lambda: calls.append(1))
    monkeypatch.setattr(precompile.joblib, "cpu_count", lambda: 2)
    if cold:
        monkeypatch.setattr(precompile, "awaits_caching", lambda function: True)
    abm.simulate(distancing, 100, 1, jobs=jobs)
    assert len(calls) == started
