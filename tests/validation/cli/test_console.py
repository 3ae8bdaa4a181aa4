"""Output in an encoding that lacks our symbols, as that of a pipe on Windows does."""

import io
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

import meanfield
from validation.cli import main
from validation.cli.console import plainly


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("√N × spread ≤ 3 ± 1 → ∞", "cp1252", "sqrt(N) × spread <= 3 ± 1 -> inf"),
        ("√N × spread ≤ 3 ± 1…", "ascii", "sqrt(N) x spread <= 3 +/- 1..."),
        ("10⁻²³, 10²⁴ and 10²", "cp1252", "10^-23, 10^24 and 10²"),
        ("R₀ = β/μ − √(a·b)", "ascii", "R0 = beta/mu - sqrt(a*b)"),
        ("vélocité 感", "ascii", "velocite \\u611f"),
        ("√N ≤ 10⁻²³ 感", "utf-8", "√N ≤ 10⁻²³ 感"),
    ],
)
def test_plain_forms(text, encoding, expected):
    assert plainly(text, encoding) == expected


@given(st.text(st.characters()), st.sampled_from(["ascii", "cp1252", "cp437", "cp932", "utf-8"]))
def test_any_text_can_be_written_and_its_ascii_stays(text, encoding):
    assert plainly(f"{text} end", encoding).encode(encoding).endswith(b" end")


def piped(monkeypatch, name, *words):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, name, stream)
    main([str(word) for word in words])
    assert getattr(sys, name) is stream
    return stream.buffer.getvalue()


def test_a_message_is_piped_in_plain_forms(monkeypatch):
    assert b"sqrt(N)" in piped(monkeypatch, "stderr", "show", "√N")


def test_a_scenario_is_piped_as_the_file_that_it_is(monkeypatch, guessing_game, tmp_path):
    file = tmp_path / "game.toml"
    file.write_text(guessing_game.to_toml().replace("guessing", "β ≤ é"), encoding="utf-8")
    file.write_bytes(piped(monkeypatch, "stdout", "show", file))
    assert meanfield.load(file).name == "β ≤ é"
