"""The vaccination game, against a search for its one switching time."""

import pytest

from meanfield import scenario, solve


@pytest.mark.parametrize(
    ("concept", "welfare", "vaccinated"),
    [("nash", -0.682296779, 0.0649537706), ("optimum", -0.681671093, 0.0768827436)],
)
def test_people_are_vaccinated_at_the_full_rate_and_then_not_at_all(concept, welfare, vaccinated):
    found = solve(scenario("sir-vaccination"), concept)
    assert found.outcomes["welfare"] == pytest.approx(welfare, rel=1e-6)
    assert found.outcomes["vaccinated"] == pytest.approx(vaccinated, rel=1e-4)
    uptake = found.controls["uptake[S]"]
    assert set(uptake) == {0, 10}
    assert uptake.is_monotonic_decreasing
