"""A parameter from a table over time, against NumPy's interpolation and a closed form."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import abm
import meanfield
from meanfield import Choice, Game, InputError, Outcome, Parameter, TimeTable, Transition
from meanfield.game import model_of
from meanfield.symbolic.calculus import derivative
from meanfield.symbolic.columns import Case, column, compile_cases, run_along
from meanfield.symbolic.graph import substitute, variable
from meanfield.symbolic.intervals import Interval, enclose
from meanfield.symbolic.jit import jit
from meanfield.symbolic.native import compile_kernel, evaluate

# A jump, a ramp, and a spike that is far narrower than any mesh. The area up to t = 10 is 0.95.
HAZARD = TimeTable([0, 2, 2, 6, 7, 7.0001, 7.0002], [0.1, 0.1, 0.2, 0, 0, 3500, 0])
SCENARIO = """
[parameters]
horizon = 10
hazard = {}
[states]
S = 1
I = 0
[[transitions]]
from = "S"
to = "I"
rate = "hazard"
"""


def decay(hazard):
    return Game(
        parameters={"horizon": 10, "hazard": hazard},
        states={"health": {"S": 1, "I": 0}},
        transitions=[Transition("S", "I", "hazard")],
        outcomes={"left": Outcome("final", "S")},
    )


@st.composite
def tables(draw):
    times = sorted(draw(st.lists(st.integers(0, 20), min_size=2, max_size=8, unique=True)))
    times = sorted(times + draw(st.lists(st.sampled_from(times), max_size=2, unique=True)))
    values = st.lists(st.integers(-3, 3), min_size=len(times), max_size=len(times))
    return TimeTable(times, draw(values))


@given(tables(), st.integers(-4, 88), st.integers(0, 40))
def test_values_slopes_and_bounds(table, start, length):
    node, ends = table.at(variable(0)), np.array([start, start + length]) / 4
    times = np.linspace(*ends, 4 * length + 1)
    found, slope = evaluate(compile_kernel([node, *derivative([node], [0])]), times[:, None]).T
    after = [np.interp(times + step, table.times, table.values) for step in (1e-9, 1e-3)]
    assert found == pytest.approx(after[0], abs=1e-7)
    assert slope == pytest.approx((after[1] - after[0]) / 1e-3, abs=1e-4)
    assert substitute([node], {0: times[0]})[0].value == found[0]
    (bound,) = enclose([node], {0: Interval(variable(0), variable(1))})
    low, high = evaluate(compile_kernel(bound[:2]), ends)
    seen = [*found, *np.interp(times[1:] - 1e-9, table.times, table.values)]
    assert low <= found.min()
    assert high >= found.max()
    assert (low, high) == pytest.approx((min(seen), max(seen)), abs=1e-7)


def test_a_table_is_read_along_columns():
    @jit
    def run(kernel, table):
        run_along(kernel, 0, np.zeros(1), table, 0, table.shape[1], np.zeros(1))

    table = np.array([[-1, 1, 2, 3, 5, 8, 4.0]])
    run(compile_cases([Case({0: HAZARD.at(column(0))})]), table)
    assert table[0] == pytest.approx([0.1, 0.1, 0.2, 0.15, 0.05, 0, 0.1])


@pytest.fixture(scope="module")
def solved():
    return meanfield.solve(decay(HAZARD))


def test_the_solver_steps_over_no_row(solved):
    assert solved.outcomes["left"] == pytest.approx(np.exp(-0.95), abs=1e-6)


@pytest.mark.parametrize(
    ("engine", "n"),
    [("compiled", 300), pytest.param("compiled", 10**7, marks=pytest.mark.slow), ("mesa", 200)],
)
def test_agents_survive_as_the_area_says(solved, engine, n):
    runs, chance = abm.simulate(solved, n, 10, engine=engine, seed=1, jobs=1), np.exp(-0.95)
    assert abs(runs.outcomes.left.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / n / 10)


def test_a_choice_answers_the_table():
    """The best effort is the price itself, which earns half the integral of its square."""
    game = Game(
        parameters={"horizon": 4, "price": TimeTable([0, 3, 3], [0, 3, 1])},
        states={"health": {"S": 1}},
        controls={"effort": {"S": Choice(0, 5)}},
        rewards={"S": "price * effort - effort**2 / 2"},
    )
    assert meanfield.solve(game).outcomes["value"] == pytest.approx(5, abs=1e-5)


def test_rows_on_a_straight_line_are_no_breakpoints():
    times = np.arange(10_000) / 1000
    assert model_of(decay(TimeTable(times, abs(times - 4)))).breakpoints.tolist() == [
        0,
        4,
        9.999,
        10,
    ]


def test_a_scenario_holds_its_tables_however_long(tmp_path):
    times, rng = np.linspace(0, 10, 10_000), np.random.default_rng(1)
    game = decay(Parameter(TimeTable(times, rng.random(10_000)), min=0, about="from a survey"))
    more = {name: TimeTable(times, rng.random(10_000)) for name in ("second", "third")}
    game = Game(parameters={**game.parameters, **more}, states=game.states)
    (path := tmp_path / "game.toml").write_text(game.to_toml())
    assert path.stat().st_size > 1_000_000
    assert meanfield.load(path) == game == pickle.loads(pickle.dumps(game))


@pytest.mark.parametrize(
    ("text", "after"),
    [
        ("t,hazard\n0,0.1\n2,0.1\n2,0.25", ""),
        ("0 0.1\n2 0.1\n2 0.25", ""),
        ("Hazards\n\nvalue;day\n0,25;2\n0,1;2\n0,1;0", ""),
        ('"","t","other","hazard"\n"1",0,9,0.1\n"2",2,9,0.1\n"3",2,9,0.25', ""),
        ("a,b,c\n9,0,0.1\n9,2,0.1\n9,2,0.25", "#columns=b,c"),
    ],
)
def test_a_file_beside_the_scenario(tmp_path, text, after):
    (tmp_path / "hazard.csv").write_text(text)
    (path := tmp_path / "game.toml").write_text(
        SCENARIO.format(f'{{ file = "hazard.csv{after}" }}')
    )
    game = meanfield.load(path)
    assert game.parameter("hazard").value == TimeTable([0, 2, 2], [0.1, 0.1, 0.25])
    assert "hazard.csv" not in game.to_toml()


@pytest.mark.parametrize(
    ("entry", "text", "message"),
    [
        ("times = [0, 1], values = [1]", "", "2 times and 1 values"),
        ("times = [0, 2, 1], values = [1, 1, 1]", "", "Entry 3 .* 1 comes after 2"),
        ("times = [1, 1, 1], values = [1, 2, 3]", "", "three times"),
        ("times = [0, 1], values = [1, nan]", "", "Entry 2 of values"),
        ("times = [0, 1e-3, 2e-3], values = [1, 9, 1], max = 2", "", "9 at t = 0.001"),
        ("times = [0, 1]", "", "Write a table as"),
        ('file = "other.csv"', "", "Cannot read"),
        ('file = "x.csv"', "t,x\n0,1\n5,1\n3,1", "line 4"),
        ('file = "x.csv"', "t,x\n0,1\n5,\n6,1", "line 3"),
        ('file = "x.csv"', "date,x\n2021-01-01,1\n2021-01-02,2", "holds dates"),
        pytest.param('file = "x.csv"', "t,x\n" + "1,1\n" * 10_001, "may have 10,000", id="long"),
    ],
)
def test_refusals(tmp_path, entry, text, message):
    (tmp_path / "x.csv").write_text(text)
    (path := tmp_path / "game.toml").write_text(SCENARIO.format(f"{{ {entry} }}"))
    with pytest.raises(InputError, match=f"parameters.hazard: .*{message}"):
        meanfield.load(path)
