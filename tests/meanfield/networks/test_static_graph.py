"""The game of a static graph, for agents who see their neighbours and agents who see nothing."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import meanfield
from meanfield import Choice, InputError, Outcome, Transition, on_network, scenario, score, solve
from meanfield.game import model_of
from meanfield.networks.static.game import static_game
from meanfield.networks.static.lattice import FINENESSES, Lattice

SIGHTS = ("neighbours", "nothing")
SIR = scenario("network-sir")
SHORT = scenario("network-seir", degree=3, beta=1.5, i0=0.05, horizon=6, infection_cost=5)
UNEVEN = on_network(SHORT, {0: 0.1, 2: 0.5, 4: 0.4})


def careful(time):
    return 0.6 + 0.3 * math.cos(time)


def with_transitions(game, *more):
    return replace(game, transitions=[*game.transitions, *more])


@pytest.fixture(scope="module")
def seeing():
    return solve(on_network(SIR, sees="neighbours"))


@pytest.fixture(scope="module")
def unseeing():
    return solve(on_network(SIR, sees="nothing"))


def figures(found):
    return [found.outcomes[name] for name in ("peak", "final_size", "value")]


def test_both_equilibria_agree_with_a_separate_implementation(seeing, unseeing):
    # From a prototype that was written apart from this code, with a state for each pair of counts
    # of susceptible and infectious neighbours. For those who see nothing, all pairs were hidden.
    assert figures(seeing) == pytest.approx([0.005, 0.010623, -0.47703], rel=2e-5)
    assert figures(unseeing) == pytest.approx([0.070168, 0.652511, -36.1947], rel=1e-5)
    for found in (seeing, unseeing):
        assert found.exact
        assert found.exploitability < 1e-6 * found.stake
        assert found.stake == pytest.approx(-found.outcomes["value"])
        assert list(found.shares) == ["S", "I", "R"]


@pytest.mark.slow
def test_two_degrees_agree_with_that_implementation_too():
    game = on_network(SIR.with_parameters(infection_cost=10), {2: 0.8, 12: 0.2}, sees="neighbours")
    found = solve(game)
    assert figures(found)[:2] == pytest.approx([0.075538, 0.311081], rel=1e-5)
    groups = meanfield.by_group(found)
    assert groups.share @ groups.final_size == pytest.approx(0.311081, rel=1e-5)
    assert groups.welfare @ groups.share == pytest.approx(found.outcomes["welfare"])
    assert groups.final_size[12] > 2 * groups.final_size[2]


def test_an_agent_with_one_ill_neighbour_solves_a_closed_form():
    # Far from the horizon its cost C solves (gamma + beta n) C = 1/n − 1 + beta n (50 + 1),
    # with n = 1 / sqrt(beta (51 − C)). Its neighbour has no other, so nothing else can happen.
    found = solve(on_network(SIR.with_parameters(degree=1), sees="neighbours"))
    cost = 0.0
    for _ in range(100):
        effort = (0.5 * (51 - cost)) ** -0.5
        cost = (1 / effort - 1 + 0.5 * effort * 51) / (1 + 0.5 * effort)
    played = dict(zip(found.policy.names, found.policy(1.0), strict=True))
    assert played == pytest.approx({"n[S_S0_I0]": 1, "n[S_S1_I0]": 1, "n[S_S0_I1]": effort})
    assert found.outcomes["value"] == pytest.approx(-0.005 * cost, rel=1e-6)


def test_the_policy_for_no_sight_is_no_equilibrium_once_agents_see(unseeing):
    tried = score(on_network(SIR, sees="neighbours"), unseeing.policy)
    assert figures(tried) == pytest.approx(figures(unseeing), rel=1e-6)
    assert tried.exploitability > 0.3 * tried.stake


def test_the_gain_of_one_who_sees_nothing_is_that_of_its_best_plan():
    # With one neighbour, who starts ill or never is, the agent's problem is two equations.
    game = on_network(SIR.with_parameters(degree=1, i0=0.5, horizon=2), sees="nothing")
    found = score(game, {"n[S]": 1.0})

    def cost(efforts):
        state = [0.5, 0.5, 0.0]  # well beside a case; well otherwise; the cost
        for start, n in zip(np.arange(8) / 4, efforts, strict=True):

            def slope(t, y, n=n):
                ill = 0.5 * n * y[0]
                return [-ill - y[0], y[0], (y[0] + y[1]) * (1 / n - 1) + ill * (51 - np.exp(t - 2))]

            state = solve_ivp(slope, (start, start + 0.25), state, rtol=1e-7).y[:, -1]
        return state[2]

    from scipy.optimize import minimize

    stepped = (
        cost(np.ones(8)) - minimize(cost, np.full(8, 0.4), bounds=[(0.1, 1)] * 8, tol=1e-5).fun
    )
    assert found.outcomes["value"] == pytest.approx(-cost(np.ones(8)), rel=1e-6)
    assert stepped <= found.gains["S"] <= 1.01 * stepped


COUNTED = replace(
    UNEVEN,
    outcomes={**UNEVEN.outcomes, "late": Outcome("moves", "infection", since=1, until=4)},
    discount=0.1,
)
GAMES = {
    "degrees that share their views": COUNTED,
    "correlated degrees, and costs by degree": UNEVEN.with_parameters(assortativity=0.5, epsilon=1),
    "infectious before the onset": SHORT.with_parameters(beta_e=0.7),
    "stages": replace(
        SHORT, transitions=[replace(t, stages=1 + (t.source != "S")) for t in SHORT.transitions]
    ),
}


@pytest.mark.parametrize("sees", SIGHTS)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * bool(n)) for n, name in enumerate(GAMES)]
)
def test_a_policy_by_the_clock_leads_where_the_pairwise_system_says(name, sees):
    policy = {"n[S]": careful, "n[E]": 0.8}
    pairwise = meanfield.pairwise(score(GAMES[name], policy))
    found = score(on_network(GAMES[name], sees=sees), policy)
    assert found.exact
    assert dict(found.outcomes) == pytest.approx(dict(pairwise.outcomes), rel=2e-5)
    assert found.shares.to_numpy() == pytest.approx(pairwise.shares.to_numpy(), abs=1e-6)


def test_moves_and_tables_at_other_times_are_the_static_graphs(seeing):
    moves = seeing.moves([0, 2, 30]).groupby("move").share.sum()
    assert moves["infection"] == pytest.approx(seeing.outcomes["final_size"] - 0.005, rel=1e-6)
    table = seeing.to_frame([0, 1.5]).set_index(["time", "state"])
    assert table.share[1.5].to_numpy() == pytest.approx(seeing.shares.loc[1.5][["S", "I", "R"]])
    # Those with one case beside them, 6 × 0.005 of all, keep about a fifth of their contacts.
    assert table.n[0.0, "S"] == pytest.approx(1 - 0.03 * 0.79, abs=2e-3)


@pytest.mark.parametrize("sees", SIGHTS)
def test_the_planner_beats_the_equilibrium_and_every_policy_nearby(sees):
    game = on_network(SHORT, sees=sees)
    best = solve(game, "optimum")
    assert best.outcomes["price_of_anarchy"] > 1.01
    for factor in (0.97, 1.03):
        nearby = replace(best.policy, points=np.clip(factor * best.policy.points, 0.1, 1))
        assert score(game, nearby).outcomes["welfare"] < best.outcomes["welfare"]


@pytest.mark.parametrize("sees", SIGHTS)
@pytest.mark.slow
def test_waning_is_solved_and_said_to_be_approximate(sees):
    game = with_transitions(SIR.with_parameters(degree=3, horizon=5), Transition("R", "S", 0.5))
    found = solve(on_network(game, sees=sees))
    assert not found.exact
    assert any("only approximates" in note for note in found.notes)
    assert found.exploitability < 1e-5 * found.stake


def views_of(game):
    return static_game(model_of(on_network(game, sees="neighbours"))).views


def test_degrees_share_their_views_only_where_nothing_tells_them_apart():
    assert views_of(UNEVEN).shared
    others = [
        UNEVEN.with_parameters(epsilon=0.5),
        UNEVEN.with_parameters(assortativity=0.1),
        replace(UNEVEN, outcomes={"ends": Outcome("final", "total(k, R)")}),
        replace(UNEVEN, outcomes={"hubs": Outcome("final", "R.k4")}),
        replace(UNEVEN, controls={"n": {"S, E": Choice("1 / (k + 2)", 1)}}),
    ]
    assert not any(views_of(game).shared for game in others)


@pytest.mark.slow
def test_merged_counts_stay_near_the_pairwise_system_and_say_so(monkeypatch):
    monkeypatch.setattr("meanfield.networks.static.views._USUAL_VIEWS", 100)  # of 120
    game = on_network(SIR.with_parameters(beta=0.3, i0=0.02, horizon=8), {5: 0.5, 14: 0.5})
    found = score(on_network(game, sees="neighbours"), {"n[S]": careful})
    exact = meanfield.pairwise(score(game, {"n[S]": careful}))
    assert any("high counts are merged" in note for note in found.notes)
    assert figures(found) == pytest.approx(figures(exact), rel=0.1)


@given(st.sampled_from(FINENESSES), st.integers(1, 40), st.floats(0, 1), st.floats(0, 1))
def test_merging_counts_keeps_their_means(fineness, degree, counted, ill):
    chances = [counted * (1 - ill), counted * ill]
    start = Lattice(degree, 2, 1, fineness).start(degree, chances)
    assert sum(start.values()) == pytest.approx(1)
    means = np.array(list(start.values())) @ np.array(list(start))
    assert means == pytest.approx(degree * np.array(chances), abs=1e-9)


def test_the_sight_is_part_of_the_scenario(tmp_path):
    game = on_network(on_network(SIR, sees="nothing"), "poisson")
    (path := tmp_path / "game.toml").write_text(game.to_toml())
    assert meanfield.load(path).network.sees == "nothing"


@pytest.mark.slow
def test_sweeps_and_other_starts_solve_the_static_graph(seeing):
    table = meanfield.sweep(seeing.game, {"degree": [3, 6]}, jobs=1).table
    assert table.final_size.iloc[1] == pytest.approx(seeing.outcomes["final_size"], rel=1e-6)
    assert len(meanfield.equilibria(seeing.game, starts=2).found) == 1


def test_plots_name_the_neighbourhoods(seeing, unseeing):
    labels = seeing.plot_policy().get_legend_handles_labels()[1]
    assert labels[:2] == ["n[S] beside 6 S", "n[S] beside 5 S and 1 I"]
    assert unseeing.plot_policy().get_legend_handles_labels()[1] == ["n[S]"]


def test_what_cannot_be_done_is_refused(seeing):
    with pytest.raises(InputError, match="--sees neighbours"):
        meanfield.score(meanfield.scenario("network-sir"), seeing.policy.to_frame())
    for call, words in [
        (lambda: on_network(SIR, sees="neighbors"), "neighbours"),
        (lambda: on_network(SIR), "Give the degrees"),
        (lambda: on_network(scenario("sir-distancing"), sees="nothing"), "well mixed"),
        (lambda: solve(seeing.game.with_parameters(degree=2.5)), "whole degrees"),
        (lambda: solve(seeing.game, "internalised"), "cannot combine"),
        (lambda: meanfield.reproduction_number(seeing), "cannot combine"),
        (lambda: score(seeing.game, {"n[S_S9_I0]": 1}), "S_S9_I0"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
