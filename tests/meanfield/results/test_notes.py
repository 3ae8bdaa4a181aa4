from meanfield import Game, Transition, approximate, exact, solve


def test_every_result_names_an_infected_state_that_is_not_listed():
    moves = [("S", "E", "0.3 * I"), ("E", "I", 0.25), ("I", "R", 0.1)]
    found = solve(
        Game(
            infected="I",
            parameters={"horizon": 50},
            states={"health": {"S": 0.9, "E": 0.0, "I": 0.1, "R": 0.0}},
            transitions=[Transition(*move) for move in moves],
        )
    )
    for result in (found, approximate(found, 1000), exact(found, 10)):
        assert sum('infected = "E, I"' in note for note in result.notes) == 1
