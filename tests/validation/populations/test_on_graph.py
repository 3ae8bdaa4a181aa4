import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import meanfield
import validation
from meanfield import InputError, on_network, scenario, solve

CLUB = nx.karate_club_graph()


@pytest.fixture(scope="module")
def nash():
    return solve(scenario("network-sir", i0=0.05, horizon=10))


@pytest.fixture(scope="module")
def myopic():
    return solve(scenario("network-sir", i0=0.05, horizon=10), "myopic")


def test_static_graphs_pass_against_their_limit_and_fail_against_the_ode(myopic):
    result = validation.converge(myopic, [500, 2_000, 16_000], 150, graph="static", jobs=1)
    assert result.verdict == "pass"
    assert "Against the degree-class ODE the verdict would be 'fail'" in result.reason
    last = result.table.iloc[-1]
    assert last.rms_ode_low > 10 * last.rms_high


def test_static_graphs_fail_if_the_agents_have_another_rate(myopic):
    other = myopic.game.with_parameters(beta=0.55)
    result = validation.converge(myopic, [2_000, 8_000], 60, graph="static", game=other, jobs=1)
    assert result.verdict == "fail"
    assert "elsewhere than the pairwise system" in result.reason


def test_the_annealed_network_passes_against_the_ode():
    solved = solve(on_network(scenario("network-seir", i0=0.05), {2: 0.7, 9: 0.3}))
    result = validation.converge(solved, [500, 2_000, 16_000], 150, graph="annealed", jobs=1)
    assert result.verdict == "pass"
    assert "degree-class ODE" in result.reason


def test_the_gain_beside_one_neighbour_who_never_recovers():
    game = scenario("network-sir", horizon=4, degree=1, i0=0.5, gamma=0, illness_cost=0)
    careful = meanfield.score(game, {"n[S]": 0.5})
    found = validation.deviate(careful, replicas=40, graph=nx.path_graph(2), jobs=1)

    def cost(effort):
        def slope(_, so_far):
            n = effort(loss := 50 - so_far[0])
            return [1 / n - 1 + 0.5 * n * loss]

        return solve_ivp(slope, (0, 4), [0], rtol=1e-10, atol=1e-10).y[0, -1]

    usual, least = cost(lambda _: 0.5), cost(lambda loss: (0.5 * loss) ** -0.5)
    assert found.value == pytest.approx(-usual, rel=1e-6)
    assert found.upper_bound == pytest.approx(usual - least, rel=1e-5)
    assert 0.9 * found.upper_bound < found.gain <= found.upper_bound


def test_keeping_to_the_policy_is_worth_what_the_pairwise_system_says(nash):
    found = validation.deviate(nash, 2_000, 300, graph="static", jobs=1)
    low, high = found.value_ci
    assert abs(found.value - meanfield.pairwise(nash).outcomes["value"]) < high - low  # 4 errors
    assert found.deviation == "reacts to its neighbours"
    assert 5 < found.gain_ci[0] < found.gain <= found.upper_bound
    assert found.exact


@pytest.mark.slow
def test_no_deviation_gains_where_the_policy_is_best_on_any_graph():
    solved = solve(scenario("network-sir", i0=0.05, horizon=5, infection_cost=0, illness_cost=0))
    study = validation.validate(solved, [400, 800], 40, graph="static", engine="compiled", jobs=1)
    assert study.deviation.verdict == "pass"
    assert "not an equilibrium" not in study.sections["deviations_on_the_graph"].text


@pytest.mark.slow
def test_on_static_graphs_the_nash_policy_is_no_equilibrium(nash):
    study = validation.validate(nash, [500, 2_000], 60, graph="static", engine="compiled", jobs=1)
    assert (study.verdict, study.deviation.verdict) == ("fail", "fail")
    assert study.deviation.limit_gain_ci[0] > 1_000 * study.deviation.tolerance
    page = study.to_html()
    assert "the policy is not an equilibrium" in page
    assert "Lines: the pairwise limit" in page


@pytest.mark.slow
def test_on_the_annealed_network_it_is_one():
    study = validation.validate(solve(scenario("network-seir")), jobs=1)
    assert study.to_frame().verdict.tolist() == ["pass"] * len(study.to_frame())
    assert study.sections["reproduction_number"].table.R_t[0] == pytest.approx(0.995 * 3)


@pytest.mark.slow
def test_a_users_graph_has_two_distances_and_no_slope(tmp_path):
    graph = nx.Graph(CLUB, name="<b>club</b>")
    solved = solve(on_network(scenario("network-sir", i0=2 / 34, horizon=8), graph))
    study = validation.validate(solved, replicas=40, graph=graph, jobs=1)
    (row,) = study.convergence.table.itertuples()
    assert row.rms_low < row.rms < row.rms_high
    assert row.rms_ode_low < row.rms_ode < row.rms_ode_high
    assert np.isnan(study.convergence.rms_slope)
    assert study.verdict == "inconclusive"
    assert "verdict at the top is about N → ∞" in study.sections["deviations_on_the_graph"].text
    assert len(study.sections["by_degree"].table) == 11
    page = study.save(tmp_path / "first").read_text(encoding="utf-8")
    assert "<b>club" not in page
    assert "&lt;b&gt;club" in page
    validation.load(tmp_path / "first").save(tmp_path / "second")
    assert len(meanfield.read_graph(tmp_path / "second" / "graph_edges.csv").edges) == 78


def test_a_users_graph_takes_no_sizes(nash):
    with pytest.raises(InputError, match="one size 40"):
        validation.converge(nash, [40, 80], graph=nx.random_regular_graph(6, 40, seed=0))
