"""The rounds in which a study settles one verdict, and the budget that they are paid from.

Each round is designed from those before it, and judged on fresh replicas alone. Round j gets
1/(j(j + 1)) of the usual error rates. Those shares sum to 1, so however many rounds it takes, a
verdict is wrong no more often than that of a single fixed ladder.

Work is counted by formulas, in seconds of one ordinary core, and never by the clock. The budget
decides only after which round to stop, so a larger one repeats a smaller one's rounds and goes on.
"""

import math
import time
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from abm.law.setup import MOST_MESA_AGENTS
from abm.populations.kind import kind_of
from meanfield.errors import InputError, quoted
from validation.sampling.draw import Draw
from validation.studies.ladder import MOST_REPLICAS, Rung
from validation.studies.running import Study
from validation.verdicts.rulings import FEWEST_CASES_TO_FAIL, FEWEST_REPLICAS
from validation.verdicts.statistics import at_least

MOST_BUDGET = 1e6

_CHEAP, _PLENTY = 1.5, 400  # a size gets up to so many replicas for so many seconds, needed or not
_USUAL_LARGEST_UNIT, _MOST_EXTRA = 10**6, 4.0  # past this size, the allowance grows as its root
_MOST_OVERDRAFT = 2  # times the allowance, for a first round
_GLIMPSE, _GLIMPSED_CASES = 0.25, 16  # of the allowance; and at the largest size, if it must shrink
_MARGIN = 3  # the advice pays for so many of the next round


def checked_budget(budget: object) -> float:
    if budget is None:
        return 1.0
    if (
        isinstance(budget, bool)
        or not isinstance(budget, Real)
        or not 0 < float(budget) <= MOST_BUDGET
    ):
        raise InputError(
            f"The budget must be a positive number up to {MOST_BUDGET:,.0f}, such as 4 for four "
            f"times the usual effort, not {quoted(budget)}."
        )
    return float(budget)


class Rounds:
    """The rounds for one `question`, which usually may take `seconds` of work.

    `scoring` is the work of each replica beyond simulating it, and `copies` is how many
    populations each replica takes. With `patience`, the rounds together may take so many times as
    long, but are designed as ever.
    """

    def __init__(
        self,
        study: Study,
        question: str,
        engine: str,
        budget: float,
        seconds: float,
        scoring: float = 0.0,
        copies: int = 1,
        patience: float = 1.0,
    ) -> None:
        self._study, self._question, self._budget = study, question, budget
        self._scoring, self._copies = scoring, copies
        population, self.engine = study.population, engine
        self.unit = population.unit_size()
        self.largest = min(
            population.largest_size, MOST_MESA_AGENTS // 10 if engine == "mesa" else math.inf
        )
        # Where no N holds enough cases, one round shows what can be shown, and no budget helps.
        self._out_of_reach = self.unit * FEWEST_CASES_TO_FAIL > self.largest
        if self._out_of_reach:
            self.unit = population.smallest_size()
        extra = math.sqrt(self.unit / _USUAL_LARGEST_UNIT)
        self.plain_allowance = seconds * min(max(extra, 1.0), _MOST_EXTRA)
        self.usual_allowance = patience * self.plain_allowance
        self.number, self._spent, self._wanted, self._began = 0, 0.0, 0.0, time.monotonic()
        self._unreached = 0.0  # the work of a first round that was too dear to run
        self._seconds: dict[tuple[int, str], float] = {}
        self._rows: list[dict[str, Any]] = []

    @property
    def share(self) -> float:
        """Of the error rates, for the latest round."""
        return share_of(self.number)

    def seconds(self, n: int, engine: str | None = None) -> float:
        """The work of one replica."""
        if (key := (n, engine or self.engine)) not in self._seconds:
            setup = self._study.population.setup(*key)
            self._seconds[key] = self._copies * (kind_of(setup).seconds(setup) + self._scoring)
        return self._seconds[key]

    @property
    def allowance(self) -> float:
        return self._budget * self.usual_allowance

    def work(self, rungs: Sequence[Rung]) -> float:
        return sum(rung.replicas * self.seconds(rung.n, rung.engine) for rung in rungs)

    def rung(self, n: int, fewest: float) -> Rung:
        """At least `fewest` replicas, and more where they cost next to nothing."""
        replicas = max(fewest, min(_CHEAP / self.seconds(n), _PLENTY))
        return Rung(n, self.engine, min(10 * math.ceil(replicas / 10), MOST_REPLICAS))

    def sizes(self, largest: float, ratio: int) -> list[int]:
        """Three sizes, each `ratio` times the last, that end as near `largest` as is possible."""
        population = self._study.population
        unit = self.unit if self.unit * ratio**2 <= self.largest else population.smallest_size()
        if unit * 4 > self.largest:
            raise InputError(
                f"One first case needs N = {unit:,}, and this study can run up to "
                f"{self.largest:,} agents. Start with more infected"
                + (", or use the compiled engine." if self.engine == "mesa" else ".")
            )
        while unit * ratio**2 > self.largest:
            ratio //= 2
        cases = max(min(largest, self.largest) // (unit * ratio**2), 1)
        step = 10 ** max(len(str(int(cases))) - 2, 0)  # two digits are enough
        return [int(cases // step * step) * unit * ratio**power for power in range(3)]

    def within_reach(self, opening: list[Rung]) -> list[Rung]:
        """The first round, or if the budget is far too small for it, a glimpse in its place.

        A glimpse has too few replicas for any verdict, so it uses none of the error rates.
        """
        work, usual = self.work(opening), self.usual_allowance
        if work <= max(self._budget, 1.0) * max(_MOST_OVERDRAFT * self.plain_allowance, usual):
            return opening
        self._unreached = work
        smaller = self.sizes(_GLIMPSED_CASES * self._study.population.smallest_size(), 4)
        for sizes in ([rung.n for rung in opening], smaller):
            each = sum(map(self.seconds, sizes))
            if (
                replicas := min(int(_GLIMPSE * self.plain_allowance / each), FEWEST_REPLICAS - 1)
            ) >= 2:
                return [Rung(n, self.engine, replicas) for n in sizes]
        raise InputError(
            f"The first round of this study would take about {duration(work)} of one core. "
            f"Ask for that with a budget of {at_least(work / usual):g}, or start with more "
            "infected."
        )

    def opens(self, rungs: Sequence[Rung], extra: float = 0.0) -> bool:
        """Begin a round of these `rungs`, and `extra` work, unless the budget forbids it.

        The first round is run on any budget, since there would be nothing to report without it.
        """
        work = self.work(rungs) + extra
        if self.number and self._out_of_reach:
            return False
        if self.number and self._unreached:
            self._wanted = self._unreached
            return False
        if self.number and self._spent + work > self.allowance:
            self._wanted = work
            return False
        self.number += 1
        self._left = work
        return True

    def draws(self, rungs: Sequence[Rung], still_open: str) -> Iterator[Draw]:
        """The draw of each rung of the round that has been opened, announced as its turn comes."""
        for rung in rungs:
            pace = (time.monotonic() - self._began) / self._spent if self._spent > 5 else 1.0
            self._study.announce(
                f"{still_open}, round {self.number}: {rung.replicas:,} replicas of N = {rung.n:,}. "
                f"About {duration(pace * self._left)} to the end of the round."
            )
            yield self._study.draw(rung, f"{self._question}, round {self.number}")
            self.pay(work := self.work([rung]))
            self._rows.append({"round": self.number, **rung._asdict(), "work": work})

    def pay(self, work: float) -> None:
        self._spent, self._left = self._spent + work, self._left - work

    def close(self, verdict: str) -> None:
        """Note the verdict of the latest round."""
        for row in self._rows:
            row.setdefault("verdict", verdict)
        manifest = self._study.manifest
        manifest["total_replicas"] += sum(
            r["replicas"] for r in self._rows if r["round"] == self.number
        )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows)

    def budget_needed(self) -> float | None:
        """None unless the budget ended the rounds."""
        needed = (self._spent + _MARGIN * self._wanted) / self.usual_allowance
        return min(at_least(needed), MOST_BUDGET) if self._wanted else None

    def advice(self) -> str:
        """What to do about a verdict that is still open. Empty if the rounds were not cut short."""
        if self._out_of_reach:
            needed = self._study.population.unit_size() * FEWEST_CASES_TO_FAIL
            return (
                f"A verdict needs N of about {needed:.1g}, and this study can run "
                f"{self.largest:.1g} agents, so no budget will help. Start with more infected, add "
                "a steady inflow of cases, or end the game before the later wave."
            )
        if budget := self.budget_needed():
            spent = "The budget is spent."
            if self._unreached:
                spent = f"Enough of them would take about {duration(self._unreached)} of one core."
            return (
                f"{spent} The same command with --budget {budget:g} (in Python, "
                f"budget={budget:g}) will probably settle it, and in the same folder it goes on "
                "from here."
            )
        return ""


def share_of(number: int) -> float:
    return 1 / (number * (number + 1))


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:,.1f} h"
