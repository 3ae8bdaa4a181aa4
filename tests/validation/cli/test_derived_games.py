"""A solution whose game is not the one posed is saved, played and repeated like any other."""

import json
import shlex

import pytest

import validation
from validation.cli import main

CONSTANT_TAX = ("tax = { min = -2, max = 2 }", "tax = { min = -2, max = 2, changes_at = [40] }")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["endless", "regulated"])
def test_the_repeat_command_gives_the_same_replicas(kind, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["sis-precaution", "--set", "horizon=inf"]
    if kind == "regulated":
        main(["show", "contact-tax"])
        (tmp_path / "tax.toml").write_text(capsys.readouterr().out.replace(*CONSTANT_TAX))
        words = ["tax.toml", "--concept", "regulated"]
    running = ["-n", "200", "--replicas", "4", "--seed", "1", "--engine", "compiled"]
    assert main(["simulate", *words, *running, "--jobs", "1", "--out", "first"]) == 0
    assert main(["solve", *words, "--out", "solved"]) == 0
    solved = validation.load("solved")
    assert solved.original_game != solved.game
    assert (tmp_path / "solved" / "regulation.csv").exists() == (kind == "regulated")
    monkeypatch.chdir(tmp_path / "first")
    repeat = json.loads((tmp_path / "first" / "manifest.json").read_text())["repeat"]
    assert main([*shlex.split(repeat)[1:], "--jobs", "1"]) == 0
    assert validation.load("repeated").outcomes.equals(validation.load(".").outcomes)
