import json
import os
import shutil

import pytest

import meanfield
from meanfield import Choice, Game, Outcome, Transition
from validation.cli import main


@pytest.fixture(scope="session")
def guessing_game():
    """People fall ill independently, and each is paid for guessing the share of others who are ill.

    With p = 1 − exp(−rate·t), the Nash guess is p, the share has variance p(1 − p)/N, and an agent
    who watches the counts saves exactly the variance of the others' share.
    """
    return Game(
        name="guessing",
        parameters={"horizon": 2, "rate": 1},
        states={"health": {"S": 1, "I": 0}},
        controls={"guess": {"S, I": Choice(min=-1, max=2)}},
        transitions=[Transition(source="S", target="I", rate="rate")],
        rewards={"S, I": "1 - (guess - I)**2"},
        outcomes={"ill": Outcome("final", "I")},
    )


@pytest.fixture(scope="session")
def guessing(guessing_game):
    return meanfield.solve(guessing_game)


@pytest.fixture
def guessing_file(guessing_game, tmp_path):
    path = tmp_path / "guessing.toml"
    path.write_text(guessing_game.to_toml(), encoding="utf-8")
    return path


@pytest.fixture
def epinash(capsys):
    """Run a command. Give its exit status, its output (parsed after --json), and its errors."""

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        output, errors = capsys.readouterr()
        return status, json.loads(output) if "--json" in words and output else output, errors

    return run


@pytest.fixture(scope="module")
def browser():
    from selenium import webdriver  # only the slow tests need it

    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert program, "Install Chromium."
    assert driver, "Install ChromeDriver."
    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in (
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-first-run",
        "--window-size=1400,1000",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium
