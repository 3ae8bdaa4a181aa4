"""Verdicts in the game of a static graph."""

import json

import networkx as nx
import numpy as np
import pytest

import validation
from meanfield import on_network, scenario, score, solve
from validation.cli import main

SIR = scenario("network-sir", degree=3, beta=1.5, infection_cost=3, i0=0.1, horizon=5)
STUDY = {"sizes": [500, 4_000, 32_000], "replicas": 80, "engine": "compiled", "jobs": 1}


@pytest.fixture(scope="module")
def solved():
    return {sees: solve(on_network(SIR, sees=sees)) for sees in ("neighbours", "nothing")}


@pytest.fixture(scope="module")
def blinkered(solved):
    return score(solved["neighbours"].game, solved["nothing"].policy)


@pytest.mark.slow
@pytest.mark.parametrize("sees", ["neighbours", "nothing"])
def test_each_equilibrium_passes(solved, sees, tmp_path):
    result = validation.validate(solved[sees], **STUDY, out=tmp_path)
    assert (result.convergence.verdict, result.deviation.verdict) == ("pass", "pass")
    again = validation.load(tmp_path).equilibrium
    assert again.stake == pytest.approx(solved[sees].stake)


@pytest.mark.slow
def test_the_policy_for_no_sight_fails_once_agents_see(blinkered, tmp_path):
    result = validation.validate(blinkered, **STUDY, out=tmp_path)
    assert (result.convergence.verdict, result.deviation.verdict) == ("pass", "fail")
    # A deviator among its real neighbours, with nothing assumed of them, gains as much.
    real = result.sections["deviations_on_the_graph"].table.iloc[0]
    assert abs(real.gain - blinkered.gains["S"]) < real.high - real.low
    assert "What the deviator does differently" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_annealed_policy_fails_among_agents_who_see_nothing(solved):
    tried = score(solved["nothing"].game, solve(SIR).policy)
    assert validation.validate(tried, **STUDY).deviation.verdict == "fail"


@pytest.mark.slow
def test_the_measured_gain_is_the_certificates(blinkered):
    found = validation.deviate(blinkered, 4_000, 12, jobs=1)
    assert abs(found.gain - blinkered.gains["S"]) < 4 * found.gain_se < 0.05 * found.gain
    assert found.gain <= found.upper_bound < 1.01 * found.gain


@pytest.mark.slow
@pytest.mark.parametrize("sees", ["neighbours", "nothing"])
def test_so_it_is_with_a_latent_stage_and_correlated_degrees(sees):
    seir = scenario("network-seir", beta=1.5, infection_cost=3, i0=0.1, horizon=5)
    game = on_network(seir, {1: 0.5, 3: 0.5}, sees=sees).with_parameters(assortativity=0.4)
    tried = score(game, {"n[S]": 0.5, "n[E]": 1})
    found = validation.deviate(tried, 8_000, 12, start="S.k3", jobs=1)
    assert abs(found.gain - tried.gains["S.k3"]) < 4 * found.gain_se < 0.05 * found.gain
    assert abs(found.value - tried.values["S.k3"].iloc[0]) < np.ptp(found.value_ci)


@pytest.mark.slow
def test_agents_with_another_rate_do_not_converge(solved):
    other = solved["neighbours"].game.with_parameters(beta=1.7)
    result = validation.converge(solved["neighbours"], [1_000, 4_000], 40, game=other, jobs=1)
    assert result.verdict == "fail"


@pytest.mark.slow
def test_on_a_graph_of_the_users_the_deviator_meets_its_real_neighbours():
    ring = nx.circulant_graph(30, [1, 15])
    game = on_network(SIR, ring, sees="neighbours")
    found = validation.deviate(score(game, {"n[S]": 1}), replicas=160, graph=ring, jobs=1)
    assert 0 < found.gain_ci[0] < found.gain < found.upper_bound


def test_the_command_line_takes_a_sight_only_with_a_graph(capsys):
    words = ["solve", "network-sir", "--sees", "nothing", "--json"]
    assert main([*words, "--graph", "static"]) == 0
    reply = json.loads(capsys.readouterr().out)
    assert reply["outcomes"]["final_size"] == pytest.approx(0.652511, rel=1e-5)
    assert reply["pairwise"]["exact"]
    assert main(words) == 2
    assert "--graph static" in "".join(capsys.readouterr())
