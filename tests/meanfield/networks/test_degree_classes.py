"""The contact game on an annealed network, against its closed forms and reference values."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import brentq

import meanfield
from meanfield import InputError, Network, on_network, scenario, solve
from meanfield.files.scenarios import read_toml

TWO_DEGREES = {2: 0.8, 12: 0.2}


def columns(frame, pattern):
    return frame.filter(regex=pattern).to_numpy()


@pytest.fixture(scope="module")
def two_classes():
    game = on_network(scenario("network-seir", epsilon=0.5, n_min=0.55), TWO_DEGREES)
    return solve(game.with_parameters(assortativity=0.3))


# Peak, its time, final size and value, from another implementation. For how, see
# scenarios/test_reference_origins.py.
@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("network-seir", {"degree": 4}, (0.0520552, 7.1525, 0.615955, -34.6626)),
        ("network-seir", {"degree": 8}, (0.140918, 4.2125, 0.816914, -46.2604)),
        ("network-seir", {"degree": 20}, (0.339447, 2.375, 0.958569, -50.5786)),
        ("network-sir", {"degree": 4}, (0.0579396, 4.2375, 0.598755, -34.0406)),
        ("network-sir", {"degree": 8}, (0.163952, 2.3025, 0.801173, -45.8548)),
        ("network-sir", {"degree": 20}, (0.433554, 0.9675, 0.934655, -50.3536)),
        ("network-seir", {"epsilon": 1}, (0.19725, 5.7725, 0.921715, -47.6522)),
    ],
)
def test_reference_values(name, parameters, expected):
    found = solve(scenario(name, **parameters)).outcomes
    peak, peak_time, final_size, value = expected
    assert found["peak_time"] == pytest.approx(peak_time, abs=0.02)
    assert [found["peak"], found["final_size"], found["value"]] == pytest.approx(
        [peak, final_size, value], rel=1e-3
    )


def test_the_effort_is_the_closed_form(two_classes):
    degrees, shares = np.array([2, 12]), np.array([0.8, 0.2])
    mixing = 0.7 * degrees * shares / (degrees @ shares) + 0.3 * np.eye(2)
    pressure = columns(two_classes.shares, "^I") / shares @ mixing.T
    loss = 50 + columns(two_classes.values, "^S") - columns(two_classes.values, "^E")
    effort = np.clip(np.sqrt(degrees**0.5 / (0.5 * degrees * pressure * loss)), 0.55, 1)
    assert columns(two_classes.controls, r"n\[S") == pytest.approx(effort, abs=1e-4)
    assert effort.min() == 0.55
    assert ((effort > 0.55) & (effort < 1)).sum() > 50


def test_a_short_incubation_gives_sir():
    sir = solve(scenario("network-sir")).shares["S"]
    gaps = [
        np.abs(solve(scenario("network-seir", sigma=sigma)).shares["S"] - sir).max()
        for sigma in (20, 200)
    ]
    assert gaps[1] < 0.005
    assert gaps[0] / gaps[1] == pytest.approx(10, rel=0.25)  # the gap falls as 1/sigma


def test_a_longer_incubation_delays_and_weakens_precaution():
    solved = [solve(scenario("network-seir", sigma=sigma)) for sigma in (8, 2, 1)]
    efforts = [one.controls["n[S]"] for one in solved]
    assert (np.diff([(effort < 0.999).idxmax() for effort in efforts]) > 0).all()
    assert (np.diff([effort.min() for effort in efforts]) > 0).all()


@pytest.mark.parametrize("degree", [4, 6, 8, 12, 20])
def test_seir_peaks_later_and_ends_larger_than_sir(degree):
    seir, sir = (solve(scenario(f"network-{m}", degree=degree)).outcomes for m in ("seir", "sir"))
    assert seir["peak_time"] > sir["peak_time"]
    assert seir["final_size"] > sir["final_size"]


@pytest.mark.parametrize(("responsibility", "effort"), [(0, 1), (0.1, 1), (2, 12**-0.5)])
def test_the_exposed_take_care_only_if_held_responsible(responsibility, effort):
    solved = solve(scenario("network-seir", responsibility=responsibility))
    assert solved.controls["n[E]"].to_numpy() == pytest.approx(effort, abs=1e-6)


def test_final_size_without_precaution_on_poisson_degrees():
    game = on_network(scenario("network-sir", horizon=60, degree=3), "poisson")
    solved = solve(game, "myopic")
    table = meanfield.by_group(solved)
    k, shares = table.index.to_numpy(), table.share.to_numpy()
    assert shares[:3] == pytest.approx(np.exp(-3) * np.array([1, 3, 4.5]), rel=1e-5)

    def attacked(pressure):
        return 1 - 0.995 * np.exp(-0.5 * k * pressure)

    pressure = brentq(lambda x: (k * shares) @ attacked(x) / (k @ shares) - x, 0.01, 1)
    assert table.final_size.to_numpy() == pytest.approx(attacked(pressure), rel=1e-5)


def test_the_groups_add_up_to_the_whole(two_classes):
    table = meanfield.by_group(two_classes)
    for name in ("final_size", "welfare"):
        assert table.share @ table[name] == pytest.approx(two_classes.outcomes[name], rel=1e-6)
    assert table.loc[12, "lowest n[S]"] == pytest.approx(0.55)


def test_the_reproduction_number_without_correlations():
    solved = solve(on_network(scenario("network-seir"), TWO_DEGREES))
    active = columns(solved.shares, "^S") * columns(solved.controls, r"n\[S")
    expected = 0.5 * active @ np.array([2, 12]) ** 2 / 4
    assert meanfield.reproduction_number(solved).to_numpy() == pytest.approx(expected, rel=1e-6)


def test_the_reproduction_number_is_a_spectral_radius(two_classes):
    mixing = 0.7 * np.array([0.4, 0.6]) + 0.3 * np.eye(2)
    radius = abs(np.linalg.eigvals(0.995 * 0.5 * np.array([[2], [12]]) * mixing)).max()
    assert meanfield.reproduction_number(two_classes).iloc[0] == pytest.approx(radius, rel=1e-6)


def test_fully_assortative_classes_are_separate_games():
    game = on_network(scenario("network-sir"), {4: 1, 8: 3}).with_parameters(assortativity=1)
    found = meanfield.by_group(solve(game)).final_size.tolist()
    assert found == pytest.approx([0.598755, 0.801173], rel=1e-3)


def test_a_graph_gives_its_degrees_and_their_correlations():
    stars = on_network(scenario("network-sir", beta=2), nx.star_graph(4), correlated=True)
    assert stars.state_names[:2] == ("S.k1", "S.k4")
    # A hub reaches four leaves and a leaf one hub, so a generation multiplies by √4.
    first = meanfield.reproduction_number(solve(stars, "myopic")).iloc[0]
    assert first == pytest.approx(0.995 * 2 * 2, rel=1e-6)
    assert read_toml(stars.to_toml()) == stars


def test_many_degrees_are_merged_into_classes_that_keep_the_mean():
    graph = nx.barabasi_albert_graph(2000, 3, seed=0)
    network = on_network(scenario("network-sir"), graph, most_classes=8).network
    assert len(network.degrees) <= 8
    mean = np.average(network.degrees, weights=network.shares)
    assert mean == pytest.approx(2 * graph.number_of_edges() / 2000, abs=1e-3)


def test_a_distribution_brings_its_parameters_and_removes_the_old_ones():
    game = on_network(scenario("network-sir"), "power-law").with_parameters(max_degree=4)
    assert game.state_names[:3] == ("S.k3", "S.k4", "I.k3")
    with pytest.raises(InputError, match="Unknown parameter 'degree'"):
        game.with_parameters(degree=8)


def test_a_distribution_does_not_take_over_a_parameter_of_the_game():
    game = scenario("network-sir")
    game = replace(game, parameters={**game.parameters, "exponent": 0.25})
    with pytest.raises(InputError, match="needs the name 'exponent'"):
        on_network(game, "power-law")


@pytest.mark.parametrize(
    ("network", "message"),
    [
        ("poison", "Did you mean 'poisson'"),
        ({"many": 1}, "must be degrees"),
        ({2: -1, 3: 2}, "negative"),
        (Network(degrees=[2, 3], shares=[1, 1], edges=[[1, 2], [0, 1]]), "symmetric"),
        (Network(degrees=[2, 3], shares=[1, 1], edges=[[1, 1], [1, 1]]), "degree × share"),
        (Network(distribution="power-law", exponent=2, max_degree=5000), "states"),
        (7, "Expected a NetworkX graph"),
    ],
)
def test_bad_degrees_are_refused(network, message):
    with pytest.raises(InputError, match=message):
        on_network(scenario("network-sir"), network)


def test_a_well_mixed_game_has_no_use_for_degrees():
    with pytest.raises(InputError, match="well mixed"):
        on_network(scenario("sir-distancing"), "poisson")


def test_a_policy_of_many_classes_names_the_lowest_and_the_highest():
    solved = solve(on_network(scenario("network-sir"), dict.fromkeys(range(2, 8), 1)), "myopic")
    assert solved.plot_policy().get_legend_handles_labels()[1] == ["n[S.k2]", "n[S.k7]"]


@pytest.mark.slow
def test_a_hundred_classes_are_solved():
    solved = solve(scenario("network-seir-power-law", min_degree=1, max_degree=100))
    assert solved.exploitability < 1e-6
    assert meanfield.by_group(solved).final_size.is_monotonic_increasing
