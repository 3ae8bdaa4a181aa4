"""Scenario files: as people save them, with their mistakes, and past the limits."""

import pickle
import re
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import ConvergenceError, Game, InputError, load, scenario, scenario_names, solve
from meanfield.files.scenarios import read_toml
from meanfield.game import model_of

CLEAN = (Path(__file__).parents[1] / "games" / "vaccination.toml").read_text(encoding="utf-8")


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def outcomes_of(game):
    return [*solve(game, "myopic").outcomes.values()]


@pytest.mark.parametrize("name", scenario_names())
def test_every_scenario_reads_back_as_itself(name, load_text):
    game = scenario(name)
    assert load_text(game.to_toml()) == game
    assert pickle.loads(pickle.dumps(game)) == game


@pytest.mark.parametrize("name", ["sirsd-fatigue", "sir-distancing", "sis-precaution"])
def test_a_shown_scenario_runs_to_the_same_result(name, load_text):
    game = scenario(name, mu="1/11")
    assert dict(solve(load_text(game.to_toml())).outcomes) == dict(solve(game).outcomes)


@given(st.text(), st.floats(1e-300, 1e300))
def test_any_description_and_number_survive_the_file(description, number):
    game = replace(read_toml(CLEAN), description=description).with_parameters(cost=number)
    assert read_toml(game.to_toml()) == game


def test_a_game_cannot_be_changed_in_place():
    game = scenario("sir-distancing")
    with pytest.raises(FrozenInstanceError):
        game.name = "other"
    with pytest.raises(TypeError):
        game.parameters["mu"] = 1
    assert game.with_parameters(mu=1).parameter("mu").value == 1 != game.parameter("mu").value


GREEK = CLEAN.replace("beta =", '"β" =').replace("beta", "β")
SAVED = {
    "byte-order mark": GREEK.encode("utf-8-sig"),
    "UTF-16": GREEK.encode("utf-16"),
    "UTF-16, big-endian and unmarked": GREEK.encode("utf-16-be"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "bare Greek": CLEAN.replace("beta", "β"),
    "micro sign and mu": edited("mu =", "µ =").replace('"mu"', '"μ"'),
    "accents two ways": edited("cost =", "cou\u0302t =").replace("-cost", "-coût"),
    "accented heading": edited("controls.v", "controls.é").replace('"v"', '"é"'),
    "bare fraction": edited("mu = 0.2", "mu = 1/5  # 1/5 = a rate"),
    "quoted fraction": edited("mu = 0.2", 'mu = "1 / 5"'),
    "fraction in a choice": edited('"cap" }', "1/20 }"),
    "exponent": edited("mu = 0.2", "mu = 2e-1"),
    "no leading zero": edited("mu = 0.2", "mu = .2"),
    "typeset signs": edited("reward = -1", "reward = −1").replace("beta*I", "beta × I"),
    "no-break space": edited("mu = 0.2", "mu\u00a0= 0.2"),
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(form, load_text):
    assert outcomes_of(load_text(SAVED[form])) == outcomes_of(read_toml(CLEAN))


@pytest.mark.parametrize(("name", "code_page"), [("vélocité", "cp1252"), ("β", "cp1253")])
def test_a_windows_code_page_is_read_with_a_warning(name, code_page, load_text):
    with pytest.warns(UserWarning, match="not UTF-8"):
        game = load_text(CLEAN.replace("beta", name).encode(code_page))
    assert outcomes_of(game) == outcomes_of(read_toml(CLEAN))


def test_mending_leaves_text_alone():
    text = 'description = "é = 1/2, # .5"\n' + edited("mu = 0.2", "mu = 1/5")
    assert read_toml(text).description == "é = 1/2, # .5"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta*I", "bta*I", "transition 1 (S → I): Unknown name 'bta'. Did you mean 'beta'?"),
        ("beta = 0.5", "beta = -0.5", "is negative (-0.005) at t = 0. Check beta = -0.5."),
        ("beta*I", "beta*I*(20 - t)", "transition 1 (S → I): The rate out of S is negative"),
        ('"mu"', '"mu / R"', "is infinite at t = 0. Look for a division by zero"),
        ("reward = -1", 'reward = "log(R)"', "transition 1 (S → I): The reward is -inf"),
        ("mu = 0.2", "mu = nan", "parameters.mu: NaN is not a finite number"),
        ("mu = 0.2", 'mu = "1/0"', "parameters.mu: This is inf"),
        ("mu = 0.2", "mu = true", "parameters.mu: Expected a number"),
        ("mu = 0.2", "mu = 0,2", "(at line 5). Write decimals with a point"),
        ("mu = 0.2", "mu = beta / 2", "Formulas and text need quotes"),
        ("mu = 0.2", "mu = “1/5”", "Use straight quotes"),
        ("mu = 0.2", "mu = 0.2\nmu = 0.3", "Remove the repeated definition"),
        ("mu = 0.2", 'mu = "I"', "parameters.mu: This may depend on parameters and t"),
        ("mu = 0.2", "mu = { value = 2, max = 1 }", "This is 2. It must be at most 1."),
        ("mu = 0.2", "lambda = 0.2", "Rename it, for example to 'lambda_'"),
        ("mu = 0.2", "mu = 0.2\nS = 1", "The name 'S' is used for two things"),
        ("mu = 0.2", "mu = 0.2\ndiscount = 0.1", 'Add discount = "discount" at the top'),
        ("[outcomes]", "discount = 0.1\n[outcomes]", "'discount' belongs at the top"),
        ("[outcomes]", '[fields]\na = "b"\nb = "a"\n[outcomes]', "This definition is circular"),
        ("[outcomes]", "[rewards]\nS, R = 1\n[outcomes]", "Put quotes around a list of states"),
        ("[outcomes]", "[outcome]", "Did you mean 'outcomes'?"),
        ("vaccinated =", "welfare =", "outcomes.welfare: epinash reports this name itself"),
        ('final = "V"', 'final = "v"', "Write total(v, STATES)"),
        ('final = "V"', 'final = "V", until = 61', "at most the horizon, 60"),
        ("S = 0.99", "S = 0.9", "sum to 0.91. They must sum to 1"),
        ("horizon = 60", "", "'horizon' is missing"),
        ("horizon = 60", "horizon = 0", "parameters.horizon: This is 0"),
        ('to = "R"', 'to = "Q"', "Unknown state 'Q'. Choose from: S, I, R, V."),
        ('to = "R"', 'to = "I"', "This leads back to where it starts"),
        ('to = "R"', 'too = "R"', "transition 2: Unknown key 'too'. Did you mean 'to'?"),
        ('"mu"', '"mu * v"', "The control 'v' is not defined in state I"),
        ('max = "cap"', "max = -1", "controls.v.S: The bounds are 0 and -1"),
        ("[controls.v]\nS =", "[controls]\nv =", "controls.v: Say in which states"),
        ("[parameters]", "format = 2\n[parameters]", "reads format 1, not 2. Upgrade epinash"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(old, new, message, load_text):
    with pytest.raises(InputError, match=re.escape(message)):
        solve(load_text(edited(old, new)))


def test_unknown_names_get_the_nearest_match():
    with pytest.raises(InputError, match="Did you mean 'sirsd-optimizers'"):
        scenario("sirsd-optimisers")
    with pytest.raises(InputError, match="Did you mean 'gamma'"):
        scenario("sirsd-optimizers", gama=1)
    with pytest.raises(InputError, match="none may be negative"):
        scenario("sirsd-followers", share_reckless=0.9)


def test_what_is_not_a_scenario_file(tmp_path, load_text):
    with pytest.raises(InputError, match="Check the path"):
        load(tmp_path / "missing.toml")
    with pytest.raises(InputError, match="not a text file"):
        load_text(b"PK\x03\x04 and one \x00 among other bytes")


@pytest.mark.parametrize(
    "formula",
    [
        "open('ran', 'w')",
        "__import__('pathlib').Path('ran').touch()",
        "exec('1')",
        "().__class__.__bases__",
        "mu.__class__",
        "(lambda: 1)()",
        "[x for x in (1,)][0]",
        "(mu := 1)",
        "f'{mu}'",
        "max(*mu)",
        "mean(mu, **mu)",
        "mu; 1",
        "1j",
    ],
)
def test_an_expression_cannot_run_code(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"parameters\.mu"):
        read_toml(CLEAN).with_parameters(mu=formula)
    assert not list(tmp_path.iterdir())


@given(st.text("0123456789.e+-*/^%()<>=, tImuaxinfelsot_[]'", max_size=20))
def test_any_formula_is_a_number_or_an_input_error(formula):
    try:
        game = read_toml(CLEAN).with_parameters(cost=formula)
    except InputError as error:
        message = str(error)
    else:
        assert "cost" in model_of(game).parameters
        return
    assert message.startswith("parameters.cost: ")


GROUPS = "[states.group]\n" + "".join(f'g{n} = "1/250"\n' for n in range(250))
LARGEST = edited("[states]", "[states.health]") + GROUPS
CHAIN = "".join(f'f{n + 1} = "f{n} + 1"\n' for n in range(200))
PAST_LIMITS = {
    "1,000,000 bytes": CLEAN + "#" * 1_000_000,
    "4,000 characters": edited('"mu"', '"mu' + " " * 4000 + '"'),
    "Formulas may be nested 100": edited('"mu"', '"' + "(" * 500 + "mu" + ")" * 500 + '"'),
    "nested 100 deep, and": edited('"mu"', '"f200"') + '[fields]\nf0 = "I"\n' + CHAIN,
    "lists may be nested 100": CLEAN + "x = " + "[" * 100_000,
    "Tables and lists may": CLEAN + "x." * 100_000 + "x = 1",
    "limit of ±1,000": edited("mu = 0.2", 'mu = "9**9**9"'),
    "thousands of digits": edited("0.2", "9" * 100_000),
    "1,000 states": LARGEST + "one_more = 0\n",
    "5,000": CLEAN + "".join(f"o{n} = {{ final = 1 }}\n" for n in range(5_000)),
    "100,000 operations": LARGEST + '[[transitions]]\nfrom = "S"\nto = "R"\nrate = 0\n' * 500,
    "20,000 times": edited('"mu"', '"mu * (t % 0.001 < 0.0005)"'),
}


@pytest.mark.parametrize("limit", PAST_LIMITS)
def test_past_a_limit(limit, load_text):
    with pytest.raises(InputError, match=limit):
        solve(load_text(PAST_LIMITS[limit]))


def test_the_most_states_are_allowed():
    assert len(read_toml(LARGEST).state_names) == 1_000


def test_a_rate_too_fast_for_the_horizon_is_not_integrated_badly():
    with pytest.raises(ConvergenceError, match="Shorten the horizon"):
        solve(read_toml(CLEAN).with_parameters(mu=1e9))


def test_python_arguments_of_the_wrong_kind():
    parts = {"parameters": {"horizon": 1}, "states": {"health": {"A": 1}}, "transitions": []}
    with pytest.raises(InputError, match=r"transitions: Expected a meanfield\.Transition"):
        Game(**parts | {"transitions": [("A", "B", 1)]})
    with pytest.raises(InputError, match=r"rewards\.A: Expected a number or a formula"):
        Game(**parts, rewards={"A": lambda t: t})
    with pytest.raises(InputError, match="Expected a Game"):
        solve("sir-distancing")


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("[births]\nS = 0.1", "Write births and immigration as"),
        ('[[transitions]]\nto = "S"\nrate = 0.1', "Write births and immigration as"),
        ("[common_noise]\nbeta = 0.1", "no common noise"),
        ("[prices]\nS = 0.1", "Unknown key 'prices'. Choose from"),
        ('[sets]\nconstraints = ["I <= 0.1"]', "belongs at the top"),
        ("[regulator.sets]\nmu = { min = 0, max = 1, change_at = [] }", "mean 'changes_at'"),
    ],
)
def test_a_missing_feature_is_named_and_not_guessed_at(added, message):
    with pytest.raises(InputError, match=message):
        read_toml(f"{CLEAN}\n{added}\n")
