"""Workers and checkpoints go by the agent as the caller has it now, and not by its name."""

import importlib
import pickle
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import abm
from abm.running import parcel
from abm.running.digest import digest
from meanfield import InputError

SETTINGS = "LEVEL = 0.0\nLATE = 0.0\nUNREAD = 0\n"
MINE = """
import dataclasses, enum, functools, math, random
import abm
import my_settings

FLOOR = 0.0
model = 1  # not what `self.model` means

class Mood(enum.Enum):
    CALM = 1

@dataclasses.dataclass
class Habits:
    masks: float = 0.0
    log: list[int] = dataclasses.field(default_factory=list)

HABITS = Habits()

def extra():
    return 0.0

class Base(abm.Person):
    caution: float = 0.0

class Careful(Base):
    caution: float = 0.0

    @functools.cached_property
    def mood(self):
        return Mood.CALM

    def accepts(self, event: abm.Event) -> bool:
        chance = max(self.caution, FLOOR, my_settings.LEVEL, HABITS.masks, extra(), -math.inf)
        return event.name != "infection" or self.model.random.random() >= chance

class Late(abm.Person):
    def accepts(self, event):
        from my_settings import LATE
        return event.name != "infection" or self.random.random() >= LATE

LUCK = random.Random(1)

class Lucky(abm.Person):
    def accepts(self, event):
        return event.name != "infection" or LUCK.random() >= 0.9
"""
CHANGES = [
    "mine.Careful.caution = 0.9",
    "mine.FLOOR = 0.9",
    "mine.my_settings.LEVEL = 0.9",
    "mine.HABITS.masks = 0.9",
    "mine.extra = lambda: 0.9",
]


@pytest.fixture(params=["project", "site-packages"])
def fresh(request, tmp_path, monkeypatch):
    """Import the user's module as a new process would."""
    (folder := tmp_path / request.param).mkdir()
    (folder / "mine").mkdir()
    (folder / "mine" / "my_settings.py").write_text(SETTINGS)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in ("mine", "mine.my_settings"):
            sys.modules.pop(name, None)
        parcel.opened.cache_clear()

    def load(source=MINE):
        source = source.replace("import my_", "from . import my_").replace("from my_", "from .my_")
        (folder / "mine" / "__init__.py").write_text(source)
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("mine")

    yield load
    forget()


def job_with(agent):
    return SimpleNamespace(setup=SimpleNamespace(agent=agent))


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_since_the_import_is_noticed_and_sent(fresh, change):
    mine = fresh()
    before = digest(mine.Careful)
    exec(change, {"mine": mine, "__name__": "__main__"})
    changed, sent = digest(mine.Careful), parcel.packed(job_with(mine.Careful))
    assert digest(fresh().Careful) == before != changed
    assert digest(parcel.opened(sent)[0].setup.agent) == changed


def test_an_edit_that_changes_nothing_keeps_the_digest(fresh):
    before = digest(fresh().Careful)
    mine = fresh(MINE.replace("\nclass", "\n\n# a remark\nclass"))
    mine.model, mine.my_settings.UNREAD = 2, 2
    assert digest(mine.Careful) == before


def test_an_agent_that_cannot_be_copied_goes_by_name_or_not_at_all(fresh):
    source = MINE + "\nimport threading\nBase.lock = threading.Lock()\n"
    sent = parcel.packed(job_with(fresh(source).Careful))
    assert fresh(source).Careful is parcel.opened(sent)[0].setup.agent
    fresh(source).Careful.caution = 0.9
    with pytest.raises(InputError, match="cannot make the same agent"):
        parcel.opened(sent)


def test_a_checkpoint_notices_a_constant_of_another_module(fresh, distancing, tmp_path):
    mine = fresh()
    options = {"engine": "mesa", "agent": mine.Late, "jobs": 1, "checkpoint": tmp_path / "kept"}
    abm.simulate(distancing, 30, 2, **options)
    mine.my_settings.LATE = 0.9
    with pytest.raises(InputError, match="different study: its agent"):
        abm.simulate(distancing, 30, 2, **options)


def test_the_step_length_of_person_itself_counts(fresh, monkeypatch):
    before = digest(fresh().Careful)
    monkeypatch.setattr(abm.Person, "step_length", 0.5)
    assert digest(fresh().Careful) != before


@pytest.mark.slow
@pytest.mark.parametrize("fresh", ["project"], indirect=True)
@pytest.mark.parametrize(
    ("name", "on_one_core"), [("Careful", False), ("Late", True), ("Lucky", True)]
)
def test_two_jobs_give_the_result_of_one(fresh, distancing, caplog, name, on_one_core):
    mine = fresh()
    mine.Careful.caution = mine.my_settings.LATE = 0.9

    def run(jobs):
        mine.LUCK.seed(1)
        return abm.simulate(
            distancing, 1000, 12, engine="mesa", agent=getattr(mine, name), jobs=jobs
        )

    one, two = run(1), run(2)
    pd.testing.assert_frame_equal(one.outcomes, two.outcomes, check_exact=True)
    assert one.outcomes.final_size.max() < 0.2
    assert ("on one core" in caplog.text) == on_one_core


NOTEBOOK = """
import abc, collections, dataclasses, enum, functools, logging, pathlib, random, re, typing
import numba, numpy as np, pandas as pd
from scipy import stats
import abm

class Mood(enum.IntEnum):
    CALM = 1
    def doubled(self):
        return 2 * self

class Colour(enum.Enum):
    RED = "red"

class Pair(typing.NamedTuple):
    first: int
    second: float = 0.5

@dataclasses.dataclass(frozen=True, slots=True)
class Habits:
    masks: float = 0.0
    kinds: frozenset = dataclasses.field(default_factory=frozenset)

class Rule(abc.ABC):
    @abc.abstractmethod
    def holds(self): ...

class Always(Rule):
    __slots__ = ("level",)
    def __init__(self):
        self.level = 2
    def holds(self):
        return True

@numba.njit
def compiled(x):
    return x

def local():
    class Inner:
        class Innermost:
            pass
    return Inner.Innermost()

SETTINGS = [
    Mood.CALM, Colour.RED, Pair(1), Habits(kinds=frozenset("abc")), Always(), compiled, local(),
    np.random.default_rng(1), random.Random(1), stats.gamma(2), np.eye(3).T, re.compile("S.*"),
    pd.DataFrame({"a": ["x", None], "b": [1, np.nan]}), collections.defaultdict(lambda: 1),
    logging.getLogger("mine"), pathlib.Path("a"), {"S", "E", "I"}, functools.partial(max, 1),
    equilibrium,
]

def reading(setting):
    class Reader(abm.Person):
        step_length = abm.Person.step_length
        def __init__(self, model, state):
            super().__init__(model, state)
        @property
        def mine(self):
            return setting, np.pi, random.random
        @classmethod
        def made(cls):
            return [name for name in ("S", "I") if name in {"S", "R"}]
    return Reader
"""
OPEN = """
import pickle, sys
from abm.running import parcel
for name, sent in pickle.load(sys.stdin.buffer):
    try:
        parcel.opened(sent)
    except parcel.OtherAgentError as error:
        print(name, error.__cause__)
"""


@pytest.mark.slow
def test_whatever_a_notebooks_agent_reads_is_the_same_in_another_process(distancing):
    names = {"__name__": "__main__", "equilibrium": distancing}
    exec(NOTEBOOK, names)
    sent = [
        (type(x).__name__, parcel.packed(job_with(names["reading"](x)))) for x in names["SETTINGS"]
    ]
    refused = subprocess.check_output([sys.executable, "-c", OPEN], input=pickle.dumps(sent))
    assert refused.decode() == ""
