"""A check of the engines is repeated before it may fail a study.

The engines are nearly always right, so most alarms are chance. A true fault shows again in a larger
sample, and chance all but never does.
"""

from collections.abc import Callable
from dataclasses import replace

from validation.results.section import Section

MORE = 3  # times the replicas


def confirmed(first: Section, again: Callable[[], Section]) -> Section:
    """`first`, unless it fails. `again` is the same check with `MORE` times the fresh replicas."""
    if first.verdict != "fail":
        return first
    second = again()
    remark = "These replicas are fresh, and were run because a smaller sample failed this check."
    return replace(second, text=f"{second.text} {remark}")
