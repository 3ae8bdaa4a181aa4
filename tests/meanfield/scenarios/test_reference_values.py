"""The built-in scenarios against values from another implementation.

test_reference_origins.py says where they come from, and derives some again. A planner's welfare is
the best that the other implementation found, so it may be beaten.
"""

import pytest

from meanfield import scenario, solve

# scenario, parameters, peak, deaths, value
SIRSD_NASH = [
    ("sirsd-optimizers", {}, 0.269574, 0.0141839, 163.051),
    ("sirsd-half-reckless", {}, 0.378406, 0.0173799, 164.115),
    ("sirsd-followers", {}, 0.416408, 0.0184863, 164.607),
    ("sirsd-two-way", {}, 0.405584, 0.0186372, 161.177),
    ("sirsd-switching", {}, 0.38278, 0.0185536, 161.047),
    ("sirsd-fatigue", {"fatigue": 0.0}, 0.396047, 0.0183064, 161.256),
    ("sirsd-fatigue", {"fatigue": 5.0}, 0.428706, 0.0196009, 160.78),
    ("sirsd-optimizers", {"mu": 0.02}, 0.312615, 0.00843201, 67.5472),
    ("sirsd-optimizers", {"delta2": 0.2}, 0.162663, 0.0314772, 155.738),
]
# scenario, parameters, peak, deaths, value, exploitability
SIRSD_INTERNALISED = [
    ("sirsd-optimizers", {}, 0.333846, 0.0157996, 163.344, 0.534607),
    ("sirsd-half-reckless", {}, 0.390505, 0.0177472, 164.19, 0.0936342),
    ("sirsd-followers", {}, 0.421257, 0.0186425, 164.635, 0.0368511),
    ("sirsd-two-way", {}, 0.416117, 0.0188069, 161.274, 0.0389676),
    ("sirsd-switching", {}, 0.402188, 0.0187691, 161.212, 0.0587721),
    ("sirsd-fatigue", {"fatigue": 0.0}, 0.407641, 0.0185169, 161.378, 0.0461375),
    ("sirsd-fatigue", {"fatigue": 5.0}, 0.436993, 0.019659, 160.863, 0.0322852),
]
# parameters, peak, final size, welfare
DISTANCING_NASH = [
    ({}, 0.239519, 0.818157, 182.465),
    ({"mu": 0.02}, 0.304587, 0.522564, 119.139),
    ({"i0": 0.7}, 0.7, 0.8868, 180.505),
]
# parameters, welfare
DISTANCING_OPTIMUM = [
    ({}, 223.025),
    ({"beta": 0.2}, 223.005),
    ({"mu": 0.02}, 221.036),
    ({"i0": 0.7}, 185.378),
]


def figures(equilibrium, names):
    return [equilibrium.outcomes[name] for name in names.split()]


@pytest.mark.parametrize(("name", "parameters", "peak", "deaths", "value"), SIRSD_NASH)
def test_sirsd_under_nash(name, parameters, peak, deaths, value):
    found = solve(scenario(name, **parameters))
    assert figures(found, "peak deaths value") == pytest.approx([peak, deaths, value], rel=1e-3)
    assert found.exploitability < 1e-6
    assert found.residual < 1e-6


@pytest.mark.parametrize(
    ("name", "parameters", "peak", "deaths", "value", "gain"), SIRSD_INTERNALISED
)
def test_sirsd_under_internalised(name, parameters, peak, deaths, value, gain):
    found = solve(scenario(name, **parameters), "internalised")
    assert figures(found, "peak deaths value") == pytest.approx([peak, deaths, value], rel=1e-3)
    assert found.exploitability == pytest.approx(gain, rel=1e-2)


@pytest.mark.parametrize(("parameters", "peak", "final_size", "welfare"), DISTANCING_NASH)
def test_distancing_under_nash(parameters, peak, final_size, welfare):
    found = solve(scenario("sir-distancing", **parameters))
    expected = [peak, final_size, welfare]
    assert figures(found, "peak final_size welfare") == pytest.approx(expected, rel=1e-3)
    assert found.exploitability < 1e-6


@pytest.mark.parametrize(("parameters", "welfare"), DISTANCING_OPTIMUM)
def test_the_planner_reaches_the_best_known_welfare(parameters, welfare):
    found = solve(scenario("sir-distancing", **parameters), "optimum")
    assert welfare - 5e-4 <= found.outcomes["welfare"] <= welfare * 1.001  # given to 3 decimals
