"""Types and graphons, against final-size equations and a separate integration."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import abm
import meanfield
import validation
from meanfield import Choice, ConvergenceError, Game, InputError, Outcome, Transition, Type
from meanfield.files.scenarios import read_toml
from meanfield.game import model_of
from meanfield.game.types import classes_for
from meanfield.solver import class_counts
from meanfield.solver.sensitivity import opened_model
from validation.populations.well_mixed import WellMixed

GAMMA, UNIFORM = Type("gamma", mean=1, sd="cv"), Type("uniform", min=0, max=1)


def sir(kind, rate, *, choose=False, **parts):
    choices = {"controls": {"a": {"S": Choice(0, 1)}}, "rewards": {"S": "-(1 - a)**2 / 2"}}
    return Game(
        parameters={"horizon": 60, "cv": 1, "beta": 2.5},
        states={"health": {"S": 0.95, "I": 0.05, "R": 0}},
        types={"x": kind},
        transitions=[
            Transition("S", "I", f"a * {rate}" if choose else rate, -1 if choose else 0),
            Transition("I", "R", 1),
        ],
        outcomes={"final_size": Outcome("final", "1 - S")},
        infected="I",
        **(choices if choose else {}) | parts,
    )


def final_size(escapes):
    """Z = 1 − 0.95·E[exp(−β·x·Z)], where `escapes` is that Laplace transform."""
    return optimize.brentq(lambda z: 1 - 0.95 * escapes(2.5 * z) - z, 0.01, 1, xtol=1e-12)


@pytest.fixture(scope="module")
def careful():
    return meanfield.solve(sir(GAMMA, "beta * x * I", choose=True).with_parameters(horizon=15))


@given(
    st.sampled_from(["gamma", "lognormal", "beta"]),
    st.integers(7, 40),
    st.floats(0.05, 0.95),
    st.floats(0.01, 0.9),
)
def test_classes_have_the_mean_and_spread_and_one_lies_at_the_mean(family, count, mean, spread):
    sd = spread * (np.sqrt(mean * (1 - mean)) if family == "beta" else 2 * mean)
    values, shares, middle = classes_for(family, count, mean, sd)
    assert values[middle] == mean
    assert 0 < values[0] <= values[-1] <= (1 if family == "beta" else np.inf)
    assert np.dot(shares, values) == pytest.approx(mean, rel=1e-6)
    assert np.dot(shares, (np.array(values) - mean) ** 2) == pytest.approx(sd**2, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "law"),
    [
        (Type("gamma", mean=1, sd=2), stats.gamma(0.25, scale=4)),
        (Type("lognormal", mean=1, sd=1), stats.lognorm(np.log(2) ** 0.5, scale=0.5**0.5)),
        (Type("uniform", min=0.5, max=2), stats.uniform(0.5, 1.5)),
        (Type("beta", mean=0.8, sd=0.4, max=2), stats.beta(2, 3, scale=2)),
    ],
    ids=lambda one: getattr(one, "distribution", ""),
)
def test_the_final_size_equation(kind, law):
    found = meanfield.solve(sir(kind, "beta * x * I"))
    expected = final_size(
        lambda force: integrate.quad(
            lambda x: force * np.exp(-force * x) * law.cdf(x), 0, 200, points=[0.5, 2]
        )[0]
    )
    assert found.outcomes["final_size"] == pytest.approx(expected, abs=3e-6)
    assert "by more than the tolerance" in found.notes[-1]
    assert meanfield.reproduction_number(found).iloc[0] == pytest.approx(2.5 * 0.95 * law.mean())


def test_a_sweep_over_the_spread():
    swept = meanfield.sweep(sir(GAMMA, "beta * x * I"), {"cv": [0, 1]}, jobs=1)
    expected = final_size(lambda force: np.exp(-force)), final_size(lambda force: 1 / (1 + force))
    assert swept.table.final_size.tolist() == pytest.approx(expected, abs=3e-6)


def test_a_graphon_against_a_fine_even_grid():
    x = (np.arange(400) + 0.5) / 400
    weights = 6 * x[:, None] * np.exp(-((x[:, None] - x) ** 2)) / 400  # which is not symmetric

    def slope(_, state):
        healthy, ill = state.reshape(2, -1)
        return np.concatenate([-healthy * (weights @ ill), healthy * (weights @ ill) - ill])

    end = integrate.solve_ivp(slope, (0, 60), np.repeat([0.95, 0.05], 400), rtol=1e-9, atol=1e-11)
    near = {"near": "exp(-(own(x) - x)**2)"}
    for term in ("own(x) * near", "own(x) * near ** (t < 99)"):  # a matrix, and pair by pair
        found = meanfield.solve(sir(UNIFORM, f"6 * total({term}, I)", fields=near))
        assert found.outcomes["final_size"] == pytest.approx(1 - end.y[:400, -1].mean(), abs=1e-5)


@pytest.mark.slow
def test_a_graphon_that_comes_apart_is_the_game_without_one():
    def welfare(rate):
        rules = {"a": {"S": Choice(0, 1), "I": "1 - x / 2"}}
        game = sir(replace(UNIFORM, classes=3), rate, choose=True, controls=rules)
        return meanfield.solve(game.with_parameters(horizon=10)).outcomes["welfare"]

    assert welfare("I * mean(9 * own(x) * a / (1 + x), I)") == pytest.approx(
        welfare("9 * x * total(a / (1 + x), I)"), abs=1e-6
    )


@pytest.mark.slow
def test_a_jump_in_the_type_is_not_passed_off_as_accurate():
    game = sir(UNIFORM, "beta * (x > 0.3) * I").with_parameters(horizon=5)
    with pytest.raises(ConvergenceError, match=r"too few.*classes = ") as error:
        meanfield.solve(game)
    assert not error.value.candidate.converged
    fixed = meanfield.solve(replace(game, types={"x": replace(UNIFORM, classes=9)}))
    assert "not checked" in fixed.notes[-1]


def test_the_focal_agent_has_the_mean_type_whatever_the_classes(careful):
    more = meanfield.solve(replace(careful.game, types={"x": replace(GAMMA, classes=16)}))
    assert more.outcomes["value"] == pytest.approx(careful.outcomes["value"], abs=1e-5)
    assert meanfield.by_group(more).welfare.sort_index().is_monotonic_decreasing
    scored = meanfield.score(careful.original_game, more.policy)
    assert scored.game == more.game
    assert scored.exploitability < 1e-6


def test_a_result_keeps_its_classes(careful, tmp_path):
    game = careful.game
    assert careful.original_game.types["x"].classes is None
    assert read_toml(game.to_toml()) == game == pickle.loads(pickle.dumps(game))
    assert opened_model(game, ["cv"]) is None  # its slope would silently be 0
    lines = careful.plot_types().lines
    assert all(1 in line.get_xdata() for line in lines)
    assert min(line.get_ydata().min() for line in lines) < 0.9


@pytest.mark.parametrize(
    ("engine", "n"), [("compiled", 20_000), pytest.param("mesa", 600, marks=pytest.mark.slow)]
)
def test_agents_follow_a_graphon(engine, n):
    solved = meanfield.solve(sir(replace(UNIFORM, classes=5), "9 * total(min(own(x), x), I)"))
    sizes = abm.simulate(solved, n, 12, engine=engine, seed=1, jobs=1).outcomes.final_size
    assert abs(sizes.mean() - solved.outcomes["final_size"]) < 4 * sizes.sem()


def test_rare_classes_set_no_size_unless_they_could_gain(careful):
    population = WellMixed(careful)
    rarest = population.possible_starts[-1]
    assert model_of(careful.game).initial[rarest] < 1e-4
    assert population.smallest_size() == 100
    assert rarest not in population.starts
    points = careful.policy.points.copy()
    points[..., -1] = 0.2
    faulty = meanfield.score(careful.game, replace(careful.policy, points=points))
    assert rarest in WellMixed(faulty).starts


@pytest.mark.slow
def test_validation_passes_an_equilibrium_and_fails_one_policy_for_all(careful, tmp_path):
    study = validation.validate(careful, jobs=1, out=tmp_path)
    assert study.verdict == "pass"
    assert "rarest classes" in study.deviation.reason
    assert validation.load(tmp_path).equilibrium.game == careful.game
    assert {"policy_by_x", "by_x"} <= study.sections.keys()
    alike = meanfield.score(careful.game, {"a[S]": lambda t: careful.policy(t)[3]})
    assert validation.validate(alike, engine="compiled", jobs=1).deviation.verdict == "fail"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Type("normal", mean=1, sd=1), "Unknown distribution"),
        (lambda: Type("gamma", mean=1), "given by mean and sd"),
        (lambda: sir(Type("gamma", mean=0, sd=1), "I"), "types.x: .*must be positive"),
        (lambda: sir(Type("beta", mean=0.5, sd=0.6), "I"), "at most 0.495"),
        (lambda: sir(Type("gamma", mean=1, sd="t"), "I"), "cannot change with time"),
        (lambda: sir(GAMMA, "own(x) * I"), "only within total"),
        (lambda: sir(GAMMA, "total(own(beta), I)"), "names no type"),
        (lambda: sir(GAMMA, "I", fields={"x": 1}), "types.x: .*Rename"),
        (lambda: sir(GAMMA, "I").with_parameters(beta="2 * x"), "Move it to"),
        (lambda: sir(GAMMA, "I", constraints=["total(own(x), I) <= 1"]), "there is no agent"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_own_and_a_class_label_are_free_to_use_as_names():
    game = sir(UNIFORM, "own * x1 * total(own(x), I)", fields={"own": 2, "x1": 1})
    assert game.state_names[0] == "S.x_1"


def test_the_check_is_bounded_by_counted_work(monkeypatch):
    """With no work to spare, a game is opened from one class, and the note gives what was left."""
    game = sir(GAMMA, "beta * x * I", choose=True).with_parameters(horizon=15)
    game = replace(game, controls={"a": {"S": Choice(0.9, 1)}})  # a bound, which makes a kink
    monkeypatch.setattr(class_counts, "_EASY", 0.0)
    monkeypatch.setattr(class_counts, "_WORK_WHEN_NEAR", (0.0, 0))
    found = meanfield.solve(game)
    assert "From 9 classes to these" in found.notes[-1]
    assert found.game.types["x"].classes == 13
    assert found.exploitability < 1e-6
