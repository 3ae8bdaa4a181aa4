"""Numba still has the undocumented parts that save us time, and users' own code is left alone."""

import gc
import re
from pathlib import Path

import numba
import pytest
from numba.core import event

import meanfield
from meanfield.symbolic import numba_internals
from meanfield.symbolic.jit import inline, jit_in_place

CHANGED = f"Numba {numba.__version__} has changed. Adapt meanfield/symbolic/numba_internals.py."


def settings():
    return int(numba.config.OPT), bool(numba.config.LOOP_VECTORIZE), gc.isenabled()


def watched(seen):
    """A function that notes the settings under which its caller is compiled."""

    @numba.extending.intrinsic
    def note(typing_context):
        seen.add(settings())
        return numba.void(), lambda *arguments: None

    return note


def test_numba_has_every_part_that_we_look_for():
    parts = {name: part for name, part in vars(numba_internals).items() if "__" not in name}
    assert [name for name, part in parts.items() if part is None] == [], CHANGED
    options = dict.fromkeys(["no_cfunc_wrapper", "no_cpython_wrapper", "_nrt"], True)
    assert numba_internals.if_known(**options) == options, CHANGED
    assert numba_internals.replace_cache(numba.njit(lambda: None), store=None), CHANGED


def test_only_our_own_functions_are_compiled_lightly():
    usual, in_ours, in_users = settings(), set(), set()
    note_ours, note_users = watched(in_ours), watched(in_users)
    ours = inline(lambda: note_ours())
    numba.njit(lambda: (ours(), note_users()))()
    assert in_ours == {(1, False, False)}, CHANGED
    assert in_users == {usual} == {settings()}


def test_a_failed_compilation_leaves_the_settings_as_they_were():
    usual = settings()
    with pytest.raises(numba.TypingError):
        jit_in_place(lambda text: text + 1)("no number")
    assert settings() == usual


def test_we_listen_to_no_compilation():
    listeners = [listener for kind in event._registered.values() for listener in kind]
    assert [one for one in listeners if not type(one).__module__.startswith("numba")] == []


def test_one_file_uses_numbas_core():
    root = Path(meanfield.__file__).parents[1]
    files = [f for name in ("meanfield", "abm", "validation") for f in (root / name).rglob("*.py")]
    pattern = re.compile(r"numba\.core|from numba import .*\bcore\b")
    users = [file.name for file in files if pattern.search(file.read_text(encoding="utf-8"))]
    assert users == ["numba_internals.py"]
