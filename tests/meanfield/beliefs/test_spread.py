"""Games with many states that look alike, with signals, and with moves into hidden states."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import meanfield
from meanfield import Choice, InputError, Signal, Transition
from meanfield.beliefs.grid import Grid, lattice, rank_table, weights_at
from meanfield.beliefs.population import BeliefPopulation
from meanfield.files.scenarios import read_toml
from meanfield.game import model_of

OUTCOMES = ("peak", "final_size", "value")


@pytest.fixture(scope="module")
def testing():
    return meanfield.solve(meanfield.scenario("testing"))


def figures(equilibrium):
    return [equilibrium.outcomes[name] for name in OUTCOMES]


def test_testing_matches_chebyshev_collocation_in_the_belief(testing):
    assert figures(testing) == pytest.approx([0.168028, 0.953253, 175.966], rel=5e-5)
    assert testing.exploitability < 1e-4
    assert testing.shares.sum(axis=1).to_numpy() == pytest.approx(1)


def test_silent_recovery_matches_sweeps_on_one_control_for_all_three_states():
    found = meanfield.solve(meanfield.scenario("silent-recovery"))
    assert figures(found) == pytest.approx([0.118983, 0.871566, 196.975], rel=2e-5)
    assert found.exploitability < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seir-distancing", "silent-recovery"])
def test_a_signal_that_tells_nothing_changes_neither_solution_nor_certificate(name):
    plain = meanfield.scenario(name, beta_e=0.01)
    noisy = replace(plain, signals=[Signal("noise", {plain.hidden[0]: 0.1})])
    assert figures(meanfield.solve(noisy)) == pytest.approx(figures(meanfield.solve(plain)), 2e-4)
    policy = {"c[S]": 3.5, "c[I]": 3, "c[R]": 5}
    one, other = (meanfield.score(game, policy).exploitability for game in (plain, noisy))
    assert one > 1
    assert other == pytest.approx(one, rel=0.05)  # a cohort's search stops once a pass adds 3 %


def test_many_states_that_look_alike_may_be_one_state_split_up():
    plain = meanfield.scenario("seir-distancing")
    copies = [f"E{number}" for number in range(5)]
    split = replace(
        plain,
        states={"health": {"S": "1 - i0", **dict.fromkeys(copies, 0), "I": "i0", "R": 0}},
        sets={"E": ", ".join(copies)},
        transitions=[
            *(Transition("S", e, "c * pressure / 5") for e in copies),
            *plain.transitions[1:],
        ],
    )
    assert figures(meanfield.solve(split)) == pytest.approx(figures(meanfield.solve(plain)), 1e-5)
    one, other = (meanfield.score(game, {"c[S]": 3.5}).exploitability for game in (plain, split))
    assert other == pytest.approx(one, rel=0.01)


def test_with_entries_a_policy_by_the_clock_has_the_path_of_the_game_with_nothing_hidden():
    game = meanfield.scenario("seir-distancing")
    game = replace(game, transitions=[*game.transitions, Transition("R", "S", 0.05)])
    policy = {"c[S, E]": lambda t: 5 - t / 50, "c[I]": 3, "c[R]": 5}
    hidden, seen = (meanfield.score(one, policy) for one in (game, replace(game, hidden=())))
    assert figures(hidden) == pytest.approx(figures(seen), rel=1e-5)
    assert 0 < hidden.gains["S"] < seen.gains["S"] - 0.1  # it is worth something to know


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "tolerance"), [("0.5 * x**2", 1e-6), ("0.05 * x", 1e-3)])
def test_getting_tested_can_be_a_choice(cost, tolerance):
    game = meanfield.scenario("testing")
    infection, _, *rest = game.transitions
    game = replace(
        game,
        controls={**game.controls, "x": {"S, E": Choice(0, 0.5)}},
        transitions=[infection, Transition("E", "K", "x * sensitivity", reward=5), *rest],
        signals=[Signal("negative", {"S": "x", "E": "x * (1 - sensitivity)"})],
        rewards={**game.rewards, "S, E": f"-{cost}"},
    ).with_parameters(c_k=3)
    found = meanfield.solve(game, tolerance=tolerance)
    sure, unsure = (found.policy.choice("x[S|E]", 90, {"S": 1 - a, "E": a}) for a in (0, 0.5))
    assert sure == pytest.approx(0, abs=0.01)
    assert unsure > 0.25
    assert found.exploitability < max(tolerance, 5e-5) * found.values.abs().max().max()


@pytest.mark.slow
def test_a_policy_on_beliefs_scores_as_it_was_solved_and_only_where_it_fits(testing):
    policy = pickle.loads(pickle.dumps(testing.policy))
    assert meanfield.score(testing.game, policy).outcomes == pytest.approx(testing.outcomes)
    assert meanfield.score(testing.game.with_parameters(a_i=8), policy).exploitability > 0.1
    assert list(policy.to_frame())[:5] == ["decision", "at_time", "choice", "P(S)", "P(E)"]
    with pytest.raises(InputError, match="fits only"):
        meanfield.score(testing.game.with_parameters(horizon=50), policy)
    with pytest.raises(InputError):
        meanfield.score(testing.game, policy.to_frame())


@pytest.mark.slow
def test_the_spread_of_beliefs_is_calibrated(testing):
    found = meanfield.belief_distribution(testing)
    table = found.to_frame()
    believed = (table.belief * table.share).groupby(table.time).sum()
    assert believed.to_numpy() == pytest.approx(testing.shares.E.to_numpy(), abs=1e-3)
    low, high = (found.quantile(level)["S|E"][30.0] for level in (0.05, 0.95))
    assert low + 0.1 < found.beliefs["S|E"][30.0] < high - 0.1
    assert "90 %" in found.plot().get_ylabel()


def test_a_spread_that_is_too_large_to_hold_is_given_on_a_coarser_grid(testing, monkeypatch):
    monkeypatch.setattr("meanfield.beliefs.population.MOST_NUMBERS", 300_000)
    table = meanfield.belief_distribution(testing).to_frame()
    assert table.belief.nunique() < 201
    believed = (table.belief * table.share).groupby(table.time).sum()
    assert believed.to_numpy() == pytest.approx(testing.shares.E.to_numpy(), abs=1e-2)


@given(
    st.lists(st.floats(0, 1), min_size=2, max_size=5).filter(lambda x: sum(x) > 0.01),
    st.integers(2, 7),
)
def test_interpolation_is_exact_for_polynomials_of_its_degree(chances, n):
    belief, size = np.array([chances]) / sum(chances), len(chances)
    nodes, slopes = lattice(size, n), np.arange(size) ** 2
    for degree in (1, 2):
        grid = Grid(n, degree == 1, nodes, np.array([len(nodes)]), rank_table(size, n))
        weights = weights_at(grid, belief)
        assert weights @ (1 + nodes @ slopes) ** degree == pytest.approx(
            (1 + belief @ slopes) ** degree
        )
        assert degree == 2 or weights.min() >= 0


@given(st.lists(st.sampled_from([0.0, 0.5, 10.0]), min_size=3, max_size=3))
def test_no_policy_turns_a_sum_of_contacts_negative_on_the_coarsest_grid(choices):
    crowd = BeliefPopulation(model_of(meanfield.scenario("testing")), np.linspace(0, 100, 401), 2)
    crowd.table[..., 0] = choices
    crowd.run_forward()
    crowd.check_rates()
    sums = crowd.mesh.rows[..., crowd.model.layout.size :]
    assert (sums >= 0).all()
    assert (sums <= 10 * crowd.mesh.shares[..., crowd.equations.owners]).all()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('hidden = ["S, E"]', "", "tells nothing"),
        ('S = "test"', 'S = "-test"', r"signal 1 \(negative test\).*negative"),
        ('S = "test"', '"S, E" = "test"', "two rates"),
        ('S = "test"', 'X = "test"', "Unknown state"),
        ("rates = {", "rate = {", "Did you mean 'rates'"),
        ("[[signals]]", "[signals]", "double brackets"),
    ],
)
def test_a_faulty_signal_is_refused(old, new, message):
    with pytest.raises(InputError, match=message):
        read_toml(meanfield.scenario("testing").to_toml().replace(old, new))


def test_what_has_no_method_where_beliefs_differ_is_refused(testing):
    with pytest.raises(InputError, match="Use nash or myopic"):
        meanfield.solve(testing.game, "optimum")
    with pytest.raises(InputError, match="no signals"):
        meanfield.solve_stationary(testing.game)
