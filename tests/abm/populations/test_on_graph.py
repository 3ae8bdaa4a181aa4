"""Both engines on fixed graphs, against the master equation of a small graph and the limit."""

from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import chisquare

import abm
import meanfield
from abm.law.graphs import adjacency_of
from abm.simulation.simulate import setup_for
from meanfield import Game, InputError, Network, Outcome, Transition, on_network, scenario, solve

KITE = nx.Graph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")])
CLUB = nx.relabel_nodes(nx.karate_club_graph(), "member {}".format)
ENGINES = ["compiled", "mesa"]


@pytest.fixture(scope="module")
def club():
    return solve(on_network(scenario("network-seir", i0=2 / 34, horizon=10), CLUB))


@pytest.fixture(scope="module")
def regular():
    return solve(scenario("network-sir", i0=0.05))


@pytest.fixture(scope="module")
def kite():
    """Rates that change with time, degree and the population, and two ways to leave S."""
    game = Game(
        parameters={"horizon": 2},
        states={"health": {"S": 0.75, "I": 0.25, "R": 0}},
        infected="I",
        network=Network(degree=2),
        transitions=[
            Transition("S", "I", "0.1 + (1 + t) / k * (1 - R) * neighbours(I)", reward=-1),
            Transition("S", "R", "0.7 * neighbours(t, R)"),
            Transition("I", "R", "0.8"),
            Transition("R", "S", "0.5"),
        ],
        rewards={"I": "-k"},
        outcomes={"code": Outcome("final", "4 * (I + 5 * R)")},
    )
    return solve(on_network(game, KITE))


def master_equation():
    """The chance of each 5·R + I at the horizon, and the mean payoff, on the kite."""
    configurations = list(product("SIR", repeat=4))
    neighbours = [[list(KITE).index(other) for other in KITE[node]] for node in KITE]

    def slope(t, chances):
        change = np.zeros(82)
        for number, states in enumerate(configurations):
            for node, state in enumerate(states):
                around = [states[other] for other in neighbours[node]]
                caught = (1 + t) / len(around) * (1 - states.count("R") / 3) * around.count("I")
                rates = {"S": {"I": 0.1 + caught, "R": 0.7 * t * around.count("R")}}
                rates |= {"I": {"R": 0.8}, "R": {"S": 0.5}}
                change[-1] -= chances[number] * len(around) * (state == "I") / 4
                for target, rate in rates[state].items():
                    step = ("SIR".index(target) - "SIR".index(state)) * 3 ** (3 - node)
                    change[number] -= (flow := chances[number] * rate)
                    change[number + step] += flow
                    change[-1] -= flow * (target == "I") / 4
        return change

    start = [0.25 * (sorted(states) == list("ISSS")) for states in configurations]
    end = solve_ivp(slope, (0, 2), [*start, 0], rtol=1e-6, atol=1e-9).y[:, -1]
    codes = [states.count("I") + 5 * states.count("R") for states in configurations]
    return np.bincount(codes, end[:-1]), end[-1]


@pytest.mark.parametrize(
    ("engine", "replicas"),
    [
        ("compiled", 1_500),
        ("mesa", 400),
        pytest.param("compiled", 20_000, marks=pytest.mark.slow),
        pytest.param("mesa", 4_000, marks=pytest.mark.slow),
    ],
)
def test_the_law_on_a_small_graph_is_the_master_equation(kite, engine, replicas, errors_from):
    chances, welfare = master_equation()
    runs = abm.simulate(kite, replicas=replicas, graph=KITE, engine=engine, jobs=1).outcomes
    counts = np.bincount(runs.code.round().astype(int), minlength=len(chances))
    assert chisquare(counts[chances > 0], replicas * chances[chances > 0]).pvalue > 1e-3
    assert errors_from(runs.welfare, welfare) < 4


@pytest.mark.slow
@pytest.mark.parametrize("assortativity", [0, 0.6])
def test_static_graphs_follow_the_pairwise_system_and_not_the_ode(assortativity, errors_from):
    game = on_network(scenario("network-seir", i0=0.05, horizon=12), {2: 0.7, 9: 0.3})
    solved = solve(game.with_parameters(assortativity=assortativity))
    runs = abm.simulate(solved, 40_000, 20, graph="static", jobs=1).outcomes
    for name in ("final_size", "value", "welfare"):
        assert errors_from(runs[name], meanfield.pairwise(solved).outcomes[name]) < 4
    assert errors_from(runs.final_size, solved.outcomes["final_size"]) > 20


def test_the_annealed_network_follows_the_ode(errors_from):
    solved = solve(on_network(scenario("network-seir", i0=0.05), {2: 0.7, 9: 0.3}))
    runs = abm.simulate(solved, 40_000, 20, graph="annealed", jobs=1).outcomes
    assert errors_from(runs.final_size, solved.outcomes["final_size"]) < 4


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "final_size"), [(6, 0.835917), (4, 0.150409)])
def test_independent_reference_values(degree, final_size, errors_from):
    solved = solve(scenario("network-sir", degree=degree, horizon=300), "myopic")
    runs = abm.simulate(solved, 400_000, 30, graph="static", jobs=1).outcomes
    assert errors_from(runs.final_size, final_size) < 4
    assert runs.final_size.sem() < 0.003


@pytest.mark.slow
def test_the_engines_agree_on_a_real_graph_under_its_nash_policy(club, errors_from):
    first, second = (
        abm.simulate(
            club, replicas=replicas, graph=CLUB, engine=engine, jobs=1, seed=replicas
        ).outcomes
        for engine, replicas in zip(ENGINES, (5_000, 1_000), strict=True)
    )
    for name in ("final_size", "peak", "peak_time", "welfare"):
        assert errors_from(first[name], second[name]) < 4


def test_a_very_fast_stage_costs_little(errors_from):
    solved = solve(scenario("network-seir", i0=0.05), "myopic")
    fast = solved.game.with_parameters(sigma=1e9)
    runs = abm.simulate(solved, 5_000, 10, graph="static", game=fast, jobs=1).outcomes
    limit = meanfield.pairwise(solve(scenario("network-sir", i0=0.05), "myopic"))
    assert errors_from(runs.final_size, limit.outcomes["final_size"]) < 4


def test_more_replicas_and_jobs_leave_the_earlier_ones_unchanged(regular):
    few = abm.simulate(regular, 200, 3, graph="static", jobs=1).outcomes
    assert few.equals(abm.simulate(regular, 200, 9, graph="static", jobs=2).outcomes[:3])
    assert few.final_size.nunique() > 1


@pytest.mark.parametrize("engine", ENGINES)
def test_the_transmission_tree_is_that_of_the_replica(club, engine):
    options = {"graph": CLUB, "engine": engine, "seed": 3}
    sizes = abm.simulate(club, replicas=8, jobs=1, **options).outcomes.final_size
    tree = abm.transmission_tree(club, replica=sizes.idxmax(), **options).set_index("node")
    assert tree.index.is_unique
    assert len(tree) == round(34 * sizes.max()) > 2
    assert tree.infector.isna().tolist() == [True] * 2 + [False] * (len(tree) - 2)
    for node, case in tree[2:].iterrows():
        source = tree.loc[case.infector]
        assert CLUB.has_edge(node, case.infector)
        assert (source.time < case.time, source.generation + 1) == (True, case.generation)


def test_mesa_agents_stand_in_the_network_space(club):
    from mesa.discrete_space import Network as Space

    model = abm.GraphPopulation(club, graph=CLUB)
    assert isinstance(model.grid, Space)
    for person in model.agents:
        node = person.cell.coordinate
        assert {cell.coordinate for cell in person.cell.neighborhood} == set(CLUB[node])
        assert person.labels["degree"] == f"k{CLUB.degree[node]}"
    model.run_model()
    assert len(model.transmission_tree()) == sum(one.health != "S" for one in model.agents)


def test_an_agent_may_look_at_its_neighbours(regular):
    class Wary(abm.Person):
        def accepts(self, event):
            around = [other.health for other in self.cell.neighborhood.agents]
            return event.name != "infection" or "I" not in around

    runs = abm.simulate(regular, 100, 3, graph="static", engine="mesa", agent=Wary, jobs=1)
    assert runs.outcomes.final_size.to_numpy() == pytest.approx(0.05)


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 7))))
def test_wiring_erases_loops_and_repeats(edges):
    adjacency = adjacency_of(8, *np.array(edges, np.uint32).reshape(-1, 2).T.copy())
    for node in range(8):
        others = {a + b - node for a, b in edges if node in (a, b) and a != b}
        assert sorted(adjacency.of(node)) == sorted(others)


@pytest.mark.parametrize("assortativity", [0, 0.5])
def test_a_random_graph_has_the_degrees_and_their_correlation(assortativity):
    game = on_network(scenario("network-sir"), {2: 0.7, 9: 0.3})
    solved = solve(game.with_parameters(assortativity=assortativity), "myopic")
    setup = setup_for(solved, 20_000, graph="static")
    adjacency = setup.population.graphs(setup).draw(np.random.default_rng(0)).adjacency
    degrees = np.diff(adjacency.firsts).astype(int)
    assert np.bincount(degrees)[[2, 9]] == pytest.approx([14_000, 6_000], abs=100)
    ends = np.repeat(degrees, degrees), degrees[adjacency.neighbours[: degrees.sum()]]
    assert np.corrcoef(*ends)[0, 1] == pytest.approx(assortativity, abs=4 / np.sqrt(41_000))


@pytest.mark.parametrize(
    ("parameters", "n", "graph", "message"),
    [
        ({}, None, "static", "how many agents"),
        ({}, 1000, "statik", "Did you mean 'static'"),
        ({}, None, "no/such.txt", "Cannot read"),
        ({"degree": 5.5}, 1000, "static", "whole degrees"),
        ({"i0": 0.5}, 6, "static", "none can have 6 neighbours"),
        ({}, 10**9, "static", "Lower N"),
        ({}, None, CLUB, "on_network"),
        ({}, 50, CLUB, "has 34 nodes"),
        ({"degree": 2}, None, nx.cycle_graph(20), "--set i0=1/20"),
    ],
)
def test_impossible_graphs_are_refused(parameters, n, graph, message):
    solved = solve(scenario("network-sir", **parameters), "myopic")
    with pytest.raises(InputError, match=message):
        abm.simulate(solved, n, graph=graph, jobs=1)


def test_a_well_mixed_game_refuses_a_graph(distancing):
    with pytest.raises(InputError, match="well mixed"):
        abm.simulate(distancing, 100, graph="static")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_rate_that_turns_negative_is_reported(regular, engine):
    infection, recovery = regular.game.transitions
    falling = replace(infection, rate="beta * n * (0.5 - t) * neighbours(I)")
    game = replace(regular.game, transitions=[falling, recovery])
    with pytest.raises(InputError, match="not negative"):
        abm.simulate(regular, 400, 1, graph="static", game=game, engine=engine, jobs=1)
