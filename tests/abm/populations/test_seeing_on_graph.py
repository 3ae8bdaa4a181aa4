"""Agents on a graph who play by their own neighbourhoods."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import abm
from meanfield import Choice, InputError, Outcome, Transition, on_network, scenario, score, solve

SIR = scenario("network-sir", degree=4, beta=1, infection_cost=3, i0=0.1, horizon=5)
# Others' controls enter a rate, a reward and outcomes. A second control moves an agent by itself.
RICH = replace(
    SIR,
    discount=0.2,
    controls={"n": {"S": Choice(0.1, 1), "I": 0.8}, "v": {"S": Choice(0, 1)}},
    transitions=[
        Transition(
            "S",
            "I",
            "beta * n * neighbours(n, I) * (1 + total(n**2, S))",
            "-infection_cost * (1 + I)",
            "infection",
        ),
        Transition("I", "R", "gamma"),
        Transition("S", "R", "v"),
    ],
    rewards={"S": "1 - 1 / n - 2 * v**2 - (n - mean(n, S))**2", "I": "-1 - I"},
    terminal_rewards={"I": -2},
    outcomes={
        "final_size": Outcome("final", "1 - S"),
        "effort": Outcome("integral", "total(n**2, S)"),
        "last_effort": Outcome("final", "mean(n, S)", until=2),
        "infections": Outcome("moves", "infection"),
    },
)


@pytest.fixture(scope="module")
def seeing():
    return solve(on_network(SIR, sees="neighbours"))


def misses(runs, names):
    """In standard errors."""
    table = runs.summary.loc[names]
    return (table["mean"] - table.mean_field).abs() / (table.sd / np.sqrt(runs.replicas))


@pytest.mark.slow
def test_compiled_agents_approach_the_limit(seeing):
    runs = abm.simulate(seeing, 20_000, 20, jobs=1)
    assert misses(runs, ["final_size", "value", "welfare"]).max() < 3.5
    assert runs.summary.sd["final_size"] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "mesa"])
def test_a_pair_of_agents_earns_what_a_closed_form_says(engine):
    # One is ill. The other plays 1/2 beside it, and 0.8 once it has recovered.
    game = on_network(SIR.with_parameters(degree=1, i0=0.5, horizon=12), sees="neighbours")
    policy = score(game, {"n[S_S0_I1]": 0.5, "n[S_S0_I0]": 0.8, "n[S_S1_I0]": 1})
    runs = abm.simulate(policy, replicas=600, graph=nx.path_graph(2), engine=engine, jobs=1)
    wait, infected = 1 / 1.5, 0.5 / 1.5
    value = -(wait + infected * (3 + 1) + (1 - infected) * 0.25 * (12 - wait))
    for name, truth in (("value", value), ("final_size", (1 + infected) / 2)):
        assert abs(runs.outcomes[name].mean() - truth) < 3.5 * runs.outcomes[name].sem()


@pytest.mark.slow
def test_others_controls_count_as_they_really_play_them():
    found = solve(on_network(RICH, {2: 0.5, 4: 0.5}, sees="neighbours"))
    names = [*RICH.outcomes, "value", "welfare"]
    assert misses(abm.simulate(found, 20_000, 20, jobs=1), names).max() < 3.5
    compiled, mesa = (
        abm.simulate(found, 60, replicas, engine=engine, jobs=1).outcomes[names]
        for engine, replicas in (("compiled", 1_000), ("mesa", 300))
    )
    apart = (compiled.mean() - mesa.mean()).abs() / np.hypot(compiled.sem(), mesa.sem())
    assert apart.max() < 3.5


@pytest.mark.slow
def test_a_mesa_agent_plays_by_its_own_neighbourhood(seeing):
    model = abm.GraphPopulation(seeing, 200)
    model.advance_to(1.0)
    played, cases = dict(zip(seeing.policy.names, seeing.policy(1.0), strict=True)), set()
    for person in model.agents.select(lambda person: person.health == "S"):
        beside = [other.health for other in person.cell.neighborhood.agents]
        view = f"n[S_S{beside.count('S')}_I{beside.count('I')}]"
        assert person.controls["n"] == pytest.approx(played[view])
        cases.add(beside.count("I"))
    assert {0, 1, 2} <= cases
    model.run_model()
    assert model.outcomes()["welfare"] == pytest.approx(np.mean([p.payoff for p in model.agents]))
    assert len(model.transmission_tree()) == 200 - model.counts["S"]


@pytest.mark.slow
def test_a_graph_of_the_users_is_played_by_its_degrees():
    club = nx.karate_club_graph()
    game = on_network(SIR.with_parameters(i0=2 / 34), club, sees="nothing")
    assert abm.simulate(solve(game), graph=club, replicas=3, jobs=1).n == 34


def test_the_game_of_a_static_graph_is_played_on_no_other(seeing):
    with pytest.raises(InputError, match="annealed"):
        abm.simulate(seeing, 100, graph="annealed")
    with pytest.raises(InputError, match=r"meanfield\.score"):
        abm.simulate(seeing, 100, game=SIR)
