"""Time contenders in turn, check that they simulate one law, and lay out the result."""

import gc
import resource
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np

from meanfield.arrays import Floats

_MOST_STANDARD_ERRORS = 4.0


def cpu_seconds() -> float:
    """Used by this process and by its finished children, as one peer runs a program of its own."""
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(part.ru_utime + part.ru_stime for part in used)


@dataclass
class Timings:
    """What each round took, and what it returned."""

    seconds: list[float] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    def over(self, other: "Timings") -> float:
        """The median ratio within a round, which a drifting machine leaves alone."""
        return float(np.median(np.divide(self.seconds, other.seconds)))


def interleaved(
    work: Mapping[str, Callable[[int], Any]], rounds: int, clock: Callable[[], float] = cpu_seconds
) -> dict[str, Timings]:
    """Call each with the round's number as its seed, in an order that turns at every round."""
    timings, names = {name: Timings() for name in work}, list(work)
    for seed in range(1, rounds + 1):
        for name in names if seed % 2 else names[::-1]:
            gc.collect()
            started = clock()
            result = work[name](seed)
            timings[name].seconds.append(clock() - started)
            timings[name].results.append(result)
    return timings


# Given N, a number of replicas and a seed, it returns a row of statistics for each replica.
Simulator = Callable[[int, int, int], Floats]


@dataclass(frozen=True)
class Contender:
    """A simulator. `prepare` does what is not timed, such as importing and compiling."""

    name: str
    prepare: Callable[[], Simulator]
    replicas: int = 1
    needs: str = ""  # an optional package
    step: float = 0.0  # in time; 0 for one that goes from event to event


def race(contenders: Sequence[Contender], n: int, rounds: int, reference: "Reference") -> str:
    """A table of the contenders' times against the first one's, which is epinash."""
    work, notes = {}, []
    for one in contenders:
        try:
            work[one.name] = _warmed_up(one, n)
        except Exception as error:  # a peer may be missing, or lack a C++ compiler
            if not one.needs:
                raise
            reason = f"failed with {error!r:.100}" if find_spec(one.needs) else "is not installed"
            notes.append(f"Skipped: {one.needs} {reason}.")
    timings, ours, rows = interleaved(work, rounds), contenders[0], []
    for one in (one for one in contenders if one.name in work):
        timing = timings[one.name]
        ratio = timing.over(timings[ours.name]) * ours.replicas / one.replicas
        seconds = timing.median / one.replicas
        rows.append(
            [
                one.name,
                f"steps of {one.step:g}" if one.step else "exact",
                duration(seconds),
                "" if one.step else duration(seconds / reference.events),
                "" if one is ours else times(ratio),
                reference.judge(np.concatenate(timing.results)),
            ]
        )
    heads = ["simulator", "time", "a replica", "an event", "÷ epinash", "same law"]
    return "\n\n".join([table(heads, rows), *notes])


def _warmed_up(contender: Contender, n: int) -> Callable[[int], Floats]:
    simulator = contender.prepare()
    simulator(min(n, 10_000), 1, 0)
    return lambda seed: simulator(n, contender.replicas, seed)


@dataclass(frozen=True)
class Reference:
    """The statistics of replicas that are not timed, and their mean number of events."""

    statistics: Floats
    events: float

    def judge(self, sample: Floats) -> str:
        """Whether every mean of `sample` is the reference's, with the largest z-score."""
        spread = self.statistics.std(axis=0, ddof=1)
        error = spread * np.sqrt(1 / len(sample) + 1 / len(self.statistics))
        score = np.abs((sample.mean(axis=0) - self.statistics.mean(axis=0)) / error).max()
        return f"{'yes' if score < _MOST_STANDARD_ERRORS else '**no**'} (z = {score:.1f})"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def times(ratio: float) -> str:
    return f"{_three_digits(ratio)}×"


def duration(seconds: float) -> str:
    units = [("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)]
    name, size = next((unit for unit in units if seconds >= 0.9995 * unit[1]), units[-1])
    return f"{_three_digits(seconds / size)} {name}"


def _three_digits(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.0f}" if number >= 99.95 else f"{number:#.3g}"
