"""The three verdicts, and what every study asks of its sample before it gives one."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

Verdict = Literal["pass", "fail", "inconclusive"]

# Below this, a normal interval around a skewed mean cannot be trusted.
FEWEST_REPLICAS = 30
# The chance that one test raises a false alarm. A study makes several.
FALSE_ALARM = 0.005
# With fewer cases at the start, or in a trough between two waves, extinction bends every curve
# that is fitted against N.
FEWEST_CASES_TO_FIT = 5
FEWEST_CASES_TO_FAIL = 20


class Ruling(NamedTuple):
    """A verdict and what it rests on. One that is inconclusive may advise what to run next."""

    verdict: Verdict
    finding: str
    replicas_needed: int | None = None
    advice: str = ""

    @property
    def reason(self) -> str:
        return f"{self.finding} {self.advice}".rstrip()

    def advising(self, advice: str) -> "Ruling":
        """The same ruling with other advice, if it is one that takes any."""
        return Ruling(self.verdict, self.finding, None, advice) if self.advice else self


def worst(verdicts: Iterable[str]) -> Verdict:
    given = set(verdicts)
    return "fail" if "fail" in given else "inconclusive" if "inconclusive" in given else "pass"


def too_few(replicas: int, width: float = 0.0, wanted: float = 1.0) -> Ruling:
    """The ruling on an interval of `width` that has to shrink to `wanted`."""
    factor = 1.3 * (width / wanted) ** 2 if math.isfinite(width) else 0.0
    needed = max(FEWEST_REPLICAS, replicas + 1, math.ceil(replicas * min(factor, 1e9)))
    step = 10 ** max(len(str(needed)) - 2, 1)
    needed = math.ceil(needed / step) * step
    counted = "1 replica is" if replicas == 1 else f"{replicas:,} replicas are"
    return Ruling("inconclusive", f"{counted} too few to tell.", needed, f"Use about {needed:,}.")
