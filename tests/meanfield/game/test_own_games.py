"""Games that users write, against closed forms and against equations written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_bvp, solve_ivp
from scipy.optimize import brentq, fsolve, minimize_scalar

from meanfield import (
    Choice,
    ConvergenceError,
    Game,
    InputError,
    Outcome,
    Transition,
    load,
    scenario,
    score,
    solve,
    sweep,
)

TIGHT = {"rtol": 1e-11, "atol": 1e-13, "method": "DOP853", "dense_output": True}


def decay(rate, **more):
    """Agents leave A for B, and do not interact."""
    parts = {
        "parameters": {"horizon": 10},
        "states": {"health": {"A": 1, "B": 0}},
        "transitions": [Transition("A", "B", rate, more.pop("lump", 0))],
        "outcomes": {"left": Outcome("final", "A")},
    }
    return Game(**parts | more)


def test_running_lump_and_terminal_rewards_are_discounted():
    game = decay(0.3, lump=-2, rewards={"A": 1.5}, terminal_rewards={"A": 7}, discount=0.1)
    kept = np.exp(-(0.3 + 0.1) * 10)
    expected = (1.5 - 2 * 0.3) * (1 - kept) / 0.4 + 7 * kept
    assert solve(game).outcomes["value"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        ("0.02 * t", 1.0),
        ("0.1 * (1 + sin(2 * pi * t / 5))", 1.0),
        ("0.7 if 2.5 <= t < 4.1 else 0", 0.7 * 1.6),
        ("1000 * (3.0101 < t < 3.0111)", 1.0),
        ("1000 * (abs(t - 3.0107) < 0.0005)", 1.0),
        ("100 * (0.513 < t % 3 < 0.514)", 0.4),
        ("0.1 * floor(t / 3)", 1.2),
        ("0.2 * (sin(t) > 0)", 0.2 * 2 * np.pi),
    ],
)
def test_rates_that_change_with_time_are_never_stepped_over(rate, hazard):
    assert solve(decay(rate)).outcomes["left"] == pytest.approx(np.exp(-hazard), abs=1e-7)


@pytest.mark.parametrize(
    ("statistic", "formula", "expected"),
    [
        ("integral", "A > 0.7", -10 * np.log(0.7)),
        ("argmax", "A < 0.7", -10 * np.log(0.7)),
        ("max", "A < 0.7", 1),
        ("max", "A < 0.72", 1),
        ("min", "A > 0.71", 0),
        ("integral", "sin(200 * t)**2", 5 - np.sin(4000) / 800),
        ("max", "t * sin(200 * t)", (318 * 2 + 0.5) * np.pi / 200),
    ],
)
def test_outcomes_may_jump_or_swing_where_the_shares_are_smooth(statistic, formula, expected):
    game = decay(0.1, outcomes={"x": Outcome(statistic, formula)})
    assert solve(game).outcomes["x"] == pytest.approx(expected, rel=1e-5)


def test_a_bang_bang_equilibrium_scores_no_residual_and_a_late_switch_does():
    game = decay("u", lump="t - 10 / 3", controls={"u": {"A": Choice(0, 0.1)}})
    policy = solve(game).policy
    assert score(game, policy.to_frame()).residual < 1e-6
    assert score(game, lambda t: policy(max(t - 0.5, 0))).residual == pytest.approx(1)


def test_a_rate_may_jump_as_a_share_passes_a_threshold():
    crossing = np.log(2) / 0.2
    left = solve(decay("0.2 if A > 0.5 else 0.05")).outcomes["left"]
    assert left == pytest.approx(0.5 * np.exp(-0.05 * (10 - crossing)), abs=1e-6)


def test_every_kind_of_outcome():
    hump = "A * B"  # greatest where half have left
    outcomes = {
        "top": Outcome("max", hump),
        "when": Outcome("argmax", hump),
        "least": Outcome("min", "A", until=4),
        "when_least": Outcome("argmin", "A", until=4),
        "midway": Outcome("final", "B", until="horizon / 2"),
        "stay": Outcome("integral", "A"),
    }
    found = solve(decay(0.3, outcomes=outcomes)).outcomes
    expected = [0.25, np.log(2) / 0.3, np.exp(-1.2), 4, 1 - np.exp(-1.5), (1 - np.exp(-3)) / 0.3]
    assert [found[name] for name in outcomes] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("reward", "best"),
    [
        ("-(x - 0.3)**2 - (y - 0.8)**2", [0.3, 0.8]),
        ("x - x**2 - y**2 + x * y", [2 / 3, 1 / 3]),
        ("log(x) + log(y) - 2 * x - 4 * y", [0.5, 0.25]),
        ("3 * x * y - x - y", [1, 1]),  # each alone is better left at 0
        ("y - x", [0, 1]),
    ],
)
def test_two_controls_in_one_state(reward, best):
    controls = {name: {"A": Choice(0, 1)} for name in "xy"}
    found = solve(decay(0.1, controls=controls, rewards={"A": reward}))
    assert found.policy([0, 4.4, 10]) == pytest.approx(np.tile(best, (3, 1)), abs=1e-6)


def test_a_linear_control_switches_at_its_closed_form_time():
    # Leaving A saves 1 a day until the horizon, and costs 4 once: it pays until 4 days are left.
    game = decay("v", lump=-4, rewards={"A": -1}, controls={"v": {"A": Choice(0, 0.5)}})
    found = solve(game)
    assert found.policy([0, 5.9999, 6.0001, 10])[:, 0].tolist() == [0.5, 0.5, 0, 0]
    assert found.outcomes["left"] == pytest.approx(np.exp(-3), abs=1e-6)
    assert "jumps at t = 6" in found.notes[0]


@pytest.mark.slow
def test_a_singular_arc_keeps_agents_indifferent():
    """SIS with a linear cost of effort: the steady state has effort strictly inside its range."""
    beta, mu, cost, rho = 0.5, 0.1, 0.7, 0.05
    game = Game(
        parameters={"horizon": 300},
        states={"health": {"S": 0.9, "I": 0.1}},
        controls={"effort": {"S": Choice(0, 1)}},
        transitions=[
            Transition("S", "I", f"{beta} * (1 - effort) * I"),
            Transition("I", "S", mu),
        ],
        rewards={"S": f"-{cost} * effort", "I": -1},
        discount=rho,
    )
    found = solve(game)
    infected = cost * (rho + mu) / (beta * (1 - cost))  # where beta I (V_S − V_I) = cost
    assert found.shares.loc[150.0, "I"] == pytest.approx(infected, abs=1e-4)
    effort = 1 - mu / (beta * (1 - infected))
    assert found.policy(np.linspace(120, 180, 601)).mean() == pytest.approx(effort, abs=1e-3)
    assert "singular arc" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("beta", "k", "rho", "guess"),
    [
        (0.4, 3, 0.02, [0.6, 0.2, 3]),
        # Cheap effort: following the solution from myopic agents ends at a fold.
        pytest.param(1.6, 0.25, 0.07, [0.03, 0.93, 5], marks=pytest.mark.slow),
    ],
)
def test_sis_settles_at_its_closed_form_steady_state(beta, k, rho, guess):
    mu, illness = 0.1, 1

    def conditions(unknowns):
        infected, effort, loss = unknowns
        return [
            beta * (1 - effort) * (1 - infected) - mu,
            k * effort - beta * infected * loss,
            (rho + mu + beta * (1 - effort) * infected) * loss - illness + k * effort**2 / 2,
        ]

    infected, effort, loss = fsolve(conditions, guess, xtol=1e-12)
    found = solve(scenario("sis-precaution", beta=beta, effort_cost=k, rho=rho))
    assert found.outcomes["endemic_share"] == pytest.approx(infected, abs=1e-6)
    assert found.policy(200.0)[0] == pytest.approx(effort, abs=1e-6)
    assert found.values.loc[200.0, "S"] - found.values.loc[200.0, "I"] == pytest.approx(loss)


def vaccinating_until(stop):
    """The share ever infected and vaccinated, and the chance that a refuser is infected later."""

    def slope(_, y, rate):
        return [-(0.5 * y[1] + rate) * y[0], (0.5 * y[0] - 0.2) * y[1], rate * y[0], 0.5 * y[1]]

    then = solve_ivp(slope, (0, stop), [0.99, 0.01, 0, 0], args=(0.05,), **TIGHT).y[:, -1]
    end = solve_ivp(slope, (stop, 60), then, args=(0,), **TIGHT).y[:, -1]
    return 1 - end[0] - end[2], end[2], 1 - np.exp(then[3] - end[3])


@pytest.mark.parametrize("cost", [0.3, 0.7])
def test_agents_are_vaccinated_until_the_risk_falls_to_the_price(games, cost):
    stop = brentq(lambda time: vaccinating_until(time)[2] - cost, 1, 50)
    found = solve(load(games / "vaccination.toml", cost=cost))
    sizes = [found.outcomes["final_size"], found.outcomes["vaccinated"]]
    assert sizes == pytest.approx(vaccinating_until(stop)[:2], abs=1e-6)
    assert found.policy([stop - 1e-3, stop + 1e-3])[:, 0].tolist() == [0.05, 0]


def test_the_planner_vaccinates_until_the_best_time(games):
    def cost(stop):
        infected, vaccinated, _ = vaccinating_until(stop)
        return infected - 0.01 + 0.3 * vaccinated

    least = minimize_scalar(cost, bounds=(1, 50)).fun
    found = solve(load(games / "vaccination.toml"), "optimum")
    assert found.outcomes["welfare"] == pytest.approx(-least, abs=1e-6)
    assert found.outcomes["price_of_anarchy"] > 1.02


def test_the_planner_finds_when_to_leap_between_two_good_controls(games):
    """Masks are best worn by all or by none, and the problem is to time the change."""

    def slope(_, y, mask):
        infections = 0.245 * y[0] * y[1] * (1 - 0.8 * mask)
        return [-infections, infections - 0.1 * y[1], 10 * infections + 0.064 * mask * y[0]]

    def cost(stop):
        then = solve_ivp(slope, (0, stop), [0.98, 0.02, 0], args=(1,), **TIGHT).y[:, -1]
        return solve_ivp(slope, (stop, 80), then, args=(0,), **TIGHT).y[2, -1]

    best = minimize_scalar(cost, bounds=(30, 79))
    found = solve(load(games / "masks.toml", beta=0.245, conform=0.672), "optimum")
    assert found.outcomes["welfare"] == pytest.approx(-best.fun, rel=1e-6)
    assert found.policy([best.x - 0.01, best.x + 0.01])[:, 0].tolist() == [1, 0]


@pytest.mark.slow
def test_a_singular_arc_that_starts_and_ends_at_a_bound(games):
    game = replace(load(games / "masks.toml", beta=0.245), rewards={"S": "-0.064 * mask"})
    found = solve(game)
    on_arc = found.values.loc[30:50]
    saved = 0.8 * 0.245 * found.shares.loc[30:50, "I"] * (10 + on_arc["S"] - on_arc["I"])
    assert saved.to_numpy() == pytest.approx(0.064, rel=1e-4)
    assert found.exploitability < 1e-5


def test_a_control_of_the_infected_that_pays_only_if_others_use_it(games):
    """From the myopic start nobody is treated, and the equilibrium is far from there."""
    found = solve(load(games / "treatment.toml"))
    stop = 200 + np.log(1 - 4 * 0.15) / 0.15  # where what is left of an illness costs the price
    assert found.policy([0, stop - 1e-3, stop + 1e-3])[:, 0].tolist() == [0.6, 0.6, 0]
    assert found.exploitability < 1e-6


def test_the_first_format_keeps_its_meaning(games):
    """Shares S, I, R and values S, I, R of the careful and of those who copy, by hand."""

    def care(t, y):
        beta = 0.5 * (1 + 0.2 * np.sin(2 * np.pi * t / 20))
        force = beta * (y[2] + y[3])
        return force, np.clip(force * (8 + y[4] - y[6]) / 2, 0, np.where(t < 10, 0.5, 0.9))

    def slope(t, y):
        s, s2, i, i2, vs, vs2, vi, vi2, vr = y
        force, c = care(t, y)
        q, q2 = force * (1 - c), force * (1 - c / 2)
        shares = [-(q + 0.005) * s, 0.005 * s - q2 * s2, q * s - 0.2 * i, q2 * s2 - 0.2 * i2]
        rewards = [
            1 - c**2 + q * (vi - vs - 8) + 0.005 * (vs2 - vs),
            1 - c**2 / 4 + q2 * (vi2 - vs2 - 4),
            0.2 * (vr - vi),
            0.2 * (vr - vi2),
            np.ones_like(t),
        ]
        return np.vstack([shares, 0.01 * y[4:] - rewards])

    def ends(start, end):
        return np.append(start[:4] - [0.57, 0.38, 0.03, 0.02], end[4:] - [0, 0, -5, -5, 0])

    times = np.union1d(np.linspace(0, 40, 801), [10 - 1e-9])
    guess = np.outer([0.4, 0.2, 0.05, 0.05, 0, 0, -5, -5, 0], np.ones_like(times))
    by_hand = solve_bvp(slope, ends, times, guess, tol=1e3)  # on this mesh, as the bound jumps
    for _ in range(5):
        by_hand = solve_bvp(slope, ends, times, by_hand.y, tol=1e3, bc_tol=1e-10)
    found, y = solve(load(games / "format-1.toml")).outcomes, by_hand.y
    assert found["value"] == pytest.approx(y[4, 0], rel=1e-5)
    assert found["peak"] == pytest.approx((y[2] + y[3]).max(), rel=1e-4)
    assert found["final_size"] == pytest.approx(1 - y[0, -1] - y[1, -1], rel=1e-5)
    mean_care = care(times, y)[1] * (y[0] + y[1] / 2) / (y[0] + y[1])
    assert found["care_taken"] == pytest.approx(np.trapezoid(mean_care, times), rel=1e-4)


def test_a_lockdown_with_ages_and_two_controls(games):
    game = load(games / "lockdown.toml")
    found = solve(game)
    played = found.controls
    assert found.exploitability < 1e-6
    assert played.loc[30:59.9, "work[S.young]"].max() <= 0.5 < played.loc[60.0, "work[S.young]"]
    assert (played["mask[S.old]"] >= played["mask[S.young]"]).all()
    assert played["mask[I.old]"].max() == 0  # a mask protects others, which is nothing to them
    assert sweep(game, {"β": [0.3, 0.4]}, jobs=1).table["peak"][1] == pytest.approx(
        found.outcomes["peak"], abs=1e-6
    )


@pytest.mark.slow
def test_the_planner_masks_the_infected(games):
    found = solve(load(games / "lockdown.toml"), "optimum")
    assert found.controls.loc[:50, "mask[I.young]"].min() > 0.99
    assert found.outcomes["price_of_anarchy"] > 1.5


@pytest.mark.slow
def test_the_seasonal_example_follows_its_equations():
    game = scenario("sirs-vaccination")
    found = solve(game)

    def slope(t, y):
        (s, i), (activity, uptake) = y[:2], found.policy(t)
        infections = 0.25 * (1 - 0.3 * np.cos(2 * np.pi * t / 365)) * activity * s * i
        waning = (1 - s - i) / 180
        return [waning - infections - uptake * s, infections - i / 7, infections, uptake * s]

    end = solve_ivp(slope, (0, 365), [0.99, 0.01, 0, 0], rtol=1e-9, atol=1e-11, max_step=1).y[:, -1]
    assert [found.outcomes["infections"], found.outcomes["doses"]] == pytest.approx(end[2:], 1e-5)
    assert found.exploitability < 1e-6
    assert found.controls.loc[:59.9, "uptake[S]"].max() == 0
    assert score(game, {"activity": 1, "uptake": 0}).exploitability > 1


@pytest.mark.parametrize(
    ("cost", "warned"),
    [("0.002 * (B > 0.3)", True), ("0.002 * (B > 2)", False), ("0.1 * max(B - 0.3, 0)**2", False)],
)
def test_the_planner_says_when_it_cannot_weigh_a_threshold(cost, warned):
    game = decay(
        "0.2 * (1 - u)",
        controls={"u": {"A": Choice(0, 1)}},
        rewards={"A": "-u**2", "B": -0.1, "A, B": f"-{cost}"},
    )
    assert any("threshold" in note for note in solve(game, "optimum").notes) == warned


@pytest.mark.parametrize("name", ["n", "engine", "solution", "starts"])
def test_an_outcome_cannot_take_the_place_of_a_column_of_the_results(name):
    with pytest.raises(InputError, match="Rename"):
        solve(decay(0.1, outcomes={name: Outcome("final", "A")}))


def two_controls(reward):
    return Game(
        parameters={"horizon": 1},
        states={"health": {"A": 1}},
        transitions=[],
        controls={"c": {"A": Choice(0, 1)}, "d": {"A": Choice(0, 1)}},
        rewards={"A": reward},
    )


@pytest.mark.parametrize(
    "reward",
    ["min(c, 2 * d) - 0.4 * c**2 - 2 * d**2", "sqrt(c) + 2 * sqrt(d) - 100 * max(c + d - 1, 0)"],
)
def test_controls_that_stall_on_a_kink_between_them_are_not_called_a_solution(reward):
    with pytest.raises(ConvergenceError, match=r"c\[A\] and d\[A\]"):
        solve(two_controls(reward))


@pytest.mark.parametrize(
    ("reward", "value"),
    [("max(c, d) - c**2 - 2 * d**2", 0.25), ("min(c, d) - 0.1 * (c**2 + d**2)", 0.8)],
)
def test_a_kink_between_controls_is_harmless_elsewhere_or_in_a_corner(reward, value):
    assert solve(two_controls(reward)).outcomes["value"] == pytest.approx(value)
