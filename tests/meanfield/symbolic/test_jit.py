"""The cache of machine code is never stale, and Numba's undocumented parts may go missing."""

import importlib
import json
import os
import subprocess
import sys

import numba
import pytest
from llvmlite import binding

import abm
import meanfield
from meanfield.symbolic import cache, jit, numba_internals

SOURCES = {
    "values": "FACTOR = 2.0",
    "others": "SHIFT = 0.0",
    "helpers": """
from meanfield.symbolic.jit import inline
from toy.values import FACTOR
@inline
def scaled(x):
    return FACTOR * x
""",
    "loops": """
from meanfield.symbolic.jit import jit
from toy import others
from toy.helpers import scaled
@jit
def run(x):
    return scaled(x) + others.SHIFT
""",
}


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Import a small package as a new process would, and say what it gives and if it compiled."""
    monkeypatch.setenv("EPINASH_CACHE", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "_PACKAGES", ("toy",))
    (tmp_path / "toy").mkdir()

    def forget():
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        cache._source.cache_clear()
        cache._imported_fingerprint.cache_clear()
        importlib.invalidate_caches()

    def run(**changed):
        for name, source in (SOURCES | changed).items():
            file = tmp_path / "toy" / f"{name}.py"
            if not file.exists() or file.read_text() != source:  # older Numba goes by the date
                file.write_text(source)
        forget()
        function = importlib.import_module("toy.loops").run
        return function(1.0), not function.stats.cache_hits

    yield run
    forget()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"values": "FACTOR = 3.0"}, 3),
        ({"others": "SHIFT = 5.0"}, 7),
        ({"helpers": SOURCES["helpers"].replace("* x", "* -x")}, -2),
    ],
)
def test_a_change_in_another_module_is_compiled(toy, change, expected):
    assert toy() == (2, True)
    assert toy(values="FACTOR = 2.0  # the same") == (2, False)
    assert toy(**change) == (expected, True)


def test_a_change_of_options_is_compiled(toy, monkeypatch):
    assert toy() == (2, True)
    monkeypatch.setitem(jit._INLINE, "fastmath", True)
    assert toy() == (2, True)


def test_another_processor_does_not_load_this_ones_code(toy, monkeypatch):
    assert toy() == (2, True)
    here = numba_internals._key
    monkeypatch.setattr(numba_internals, "_key", lambda *parts: here(*parts) + "with AVX-512")
    assert toy() == (2, True)
    assert toy() == (2, False)
    monkeypatch.setattr(numba_internals, "_key", here)
    assert toy() == (2, False)


def test_the_key_of_an_entry_names_the_processor_and_the_types():
    key = numba_internals._key((numba.float32,), numba.njit(lambda: None).targetctx)
    assert binding.get_host_cpu_name() in key
    assert "float32" in key


def test_code_under_the_name_of_other_code_is_not_run(toy, tmp_path):
    toy()
    sys.modules["toy.loops"].run(1)
    floats, integers = (tmp_path / "cache").rglob("*.nbc")
    swapped = integers.read_bytes(), floats.read_bytes()
    floats.write_bytes(swapped[0])
    integers.write_bytes(swapped[1])
    assert toy() == (2, True)
    assert toy() == (2, False)


def test_a_folder_that_cannot_be_written_is_named(toy, tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("EPINASH_CACHE", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / "usual")
    assert toy() == (2, True)
    assert toy() == (2, False)
    (message,) = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert str(tmp_path / "file" / "cache") in message
    assert f"{tmp_path / 'usual'} is used" in message


def test_without_a_folder_nothing_stale_is_kept_beside_the_source(toy, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    monkeypatch.setattr(cache, "user_cache_path", lambda name: tmp_path / "cache" / "usual")
    assert toy() == (2, True)
    assert toy(values="FACTOR = 3.0") == (3, True)


def test_numbas_undocumented_parts_may_go_missing(toy, monkeypatch):
    def typeof(value):
        if hasattr(value, "_numba_type_") and not numba.extending.is_jitted(value):
            del value._numba_type_
        return real_typeof(value)

    real_typeof = numba.typeof
    monkeypatch.setattr(numba, "typeof", typeof)
    monkeypatch.setattr(numba_internals, "_rebuild", numba_internals._find("compiler", "withdrawn"))
    assert numba_internals.if_known(withdrawn=True, nogil=True) == {"nogil": True}
    assert toy() == (2, True)
    assert toy() == (2, False)
    assert toy(values="FACTOR = 3.0") == (3, True)


@pytest.mark.slow
def test_with_compilation_turned_off_the_results_are_the_same():
    script = """
equilibrium = meanfield.solve(meanfield.scenario("sir-distancing", i0=0.1, horizon=10))
found = [equilibrium.outcomes["value"]]
for engine in ("compiled", "mesa"):
    runs = abm.simulate(equilibrium, n=50, replicas=3, seed=1, jobs=1, engine=engine)
    found += runs.outcomes["welfare"].tolist()
found += abm.simulate(equilibrium, 10**5, 1, jobs=1).summary["mean"].tolist()  # by leaps
"""
    program = f"import abm, meanfield\n{script}\nprint(found)"
    done = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    names = {"abm": abm, "meanfield": meanfield}
    exec(script, names)
    assert json.loads(done.stdout) == pytest.approx(names["found"], rel=1e-6)
