"""Where a flow runs dry, and what results say of jumps, stocks and stages."""

import pytest

import abm
import meanfield
from meanfield import Choice, Departure, Game, InputError, Outcome, Transition


def campaign(jabs, used="0.01", horizon=30, **outcomes):
    """The supply is enough for a fifth of the population, and lasts 20 days."""
    return Game(
        parameters={"horizon": horizon},
        states={"health": {"S": 1, "V": 0}},
        stocks={"supply": 0.2},
        transitions=[Transition("S", "V", flow=jabs, name="jab")],
        departures=[Departure("supply", flow=used)],
        outcomes={"given": Outcome("final", "V"), **outcomes},
    )


@pytest.mark.parametrize("test", ["supply > 0", "0 < supply", "supply != 0", "not supply <= 0"])
def test_asking_whether_a_flow_has_left_anything_is_refused(test):
    with pytest.raises(InputError, match="no formula may compare supply with 0"):
        campaign(f"0.01 if {test} else 0")
    with pytest.raises(InputError, match="no formula may compare supply with 0"):
        campaign("0.01", until_dry=Outcome("integral", test))


@pytest.mark.parametrize(
    "flow", ["0.01 * min(1, supply / 0.001)", "0.01 if 0 < V + 1 < 1.2 else 0"]
)
def test_a_supply_that_runs_out_gives_what_there_was(flow):
    found = meanfield.solve(campaign(flow, flow, dry=Outcome("argmax", "V >= 0.1")))
    assert found.outcomes["given"] == pytest.approx(0.2, abs=1e-5)
    assert found.outcomes["dry"] == pytest.approx(10, abs=1e-4)
    assert not found.notes


def test_a_note_says_when_a_long_horizon_holds_a_flow_back():
    (note,) = meanfield.solve(campaign("0.1", "0", horizon=5_000)).notes
    assert "flow jab falls short" in note
    assert "less than about 0.1 is waiting" in note  # flow × horizon / 5,000


@pytest.mark.parametrize("until", [2, 4])
def test_a_final_value_at_a_jump_is_read_at_that_very_time_as_among_agents(until):
    tests = {"from_then": f"t >= {until}", "after": f"t > {until}", "before": f"t < {until}"}
    game = Game(
        parameters={"horizon": 4},
        states={"health": {"A": 1, "B": 0}},
        transitions=[Transition("A", "B", 0.1)],
        outcomes={name: Outcome("final", test, until=until) for name, test in tests.items()},
    )
    found = meanfield.solve(game)
    run = abm.simulate(found, n=5, replicas=1, engine="compiled", jobs=1).outcomes.iloc[0]
    assert [found.outcomes[name] for name in tests] == [run[name] for name in tests] == [1, 0, 0]


def test_the_share_infected_at_the_horizon_is_that_of_people():
    game = Game(
        infected="I, germs",
        parameters={"horizon": 4},
        states={"health": {"S": 0.75, "I": 0.25}},
        stocks={"germs": 30},
    )
    assert "a share of 0.25 is infected" in meanfield.solve(game).notes[0]


def test_stages_stay_out_of_messages_and_leave_no_gap_in_the_table():
    def staged(*more, **parts):
        return Game(
            parameters={"horizon": 10},
            states={"health": {"A": 1, "B": 0, "C": 0}},
            transitions=[Transition("A", "B", 0.2, stages=2), *more],
            **parts,
        )

    with pytest.raises(InputError, match="rate out of A is negative"):
        staged(Transition("A", "C", -1))
    with pytest.raises(InputError, match="k stocks in a row"):
        staged(Transition("X", "Y", 1, stages=2), stocks={"X": 1, "Y": 0})
    choosing = {"controls": {"a": {"A": Choice(0, 1)}}, "rewards": {"A": "-(1 - a)**2"}}
    found = meanfield.solve(staged(Transition("A", "C", "0.1 * a", reward=-3), **choosing))
    assert list(found.to_frame().query("state == 'A'")["a"]) == list(found.controls["a[A_1]"])
