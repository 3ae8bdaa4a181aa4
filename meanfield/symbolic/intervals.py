"""Interval arithmetic: graphs that bound an expression while its inputs stay within a box.

The engines thin against these bounds, so a bound may be loose or infinite but never wrong.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from meanfield.symbolic.graph import ONE, ZERO, Curve, Node, apply, constant, ordered


class Interval(NamedTuple):
    low: Node
    high: Node
    nonnegative: bool = False  # known beforehand, which makes products much cheaper


def enclose(roots: Sequence[Node], box: Mapping[int, Interval]) -> list[Interval]:
    """Bound each root. An input slot that is not in `box` is a point."""
    bound: dict[Node, Interval] = {}
    for node in ordered(roots):
        if node.is_constant:
            bound[node] = Interval(node, node, node.value >= 0)
        elif node.op == "input":
            bound[node] = box.get(int(node.value), Interval(node, node))
        else:
            bound[node] = _combine(node.op, [bound[arg] for arg in node.args])
    return [bound[root] for root in roots]


def _combine(op: str, args: list[Interval]) -> Interval:
    a, b = args[0], args[-1]
    match op:
        case "add" | "min" | "max":
            signs = (a.nonnegative, b.nonnegative)
            nonnegative = any(signs) if op == "max" else all(signs)
            return Interval(apply(op, a.low, b.low), apply(op, a.high, b.high), nonnegative)
        case "sub":
            return Interval(a.low - b.high, a.high - b.low)
        case "mul":
            return _product(a, b)
        case "div":
            return _quotient(a, b)
        case "pow":
            return _power(a, b)
        case "exp" | "floor":
            return Interval(apply(op, a.low), apply(op, a.high), op == "exp" or a.nonnegative)
        case "log":
            return Interval(apply(op, apply("max", a.low, 0.0)), apply(op, a.high))
        case "sin" | "cos":
            centre, reach = apply(op, (a.low + a.high) * 0.5), (a.high - a.low) * 0.5
            return Interval(apply("max", centre - reach, -1.0), apply("min", centre + reach, 1.0))
        case "lt" | "le":
            return Interval(apply(op, a.high, b.low), apply(op, a.low, b.high), True)
        case "interpolate" if isinstance(a.low, Curve):
            return _along(a.low, b)
    return _either(*args)


def _along(curve: Curve, time: Interval) -> Interval:
    """A curve is least and greatest at an end of the span, or at a row within it."""
    ends = _hull([apply("interpolate", curve, end) for end in dict.fromkeys(time[:2])])
    if time.low is not time.high:
        least, greatest = (apply(op, curve, *time[:2]) for op in ("least_row", "greatest_row"))
        ends = Interval(apply("min", ends.low, least), apply("max", ends.high, greatest))
    return ends._replace(nonnegative=min(curve.values) >= 0)


def _hull(corners: list[Node]) -> Interval:
    low = reduce(lambda x, y: apply("min", x, y), corners)
    return Interval(low, reduce(lambda x, y: apply("max", x, y), corners))


def _product(a: Interval, b: Interval) -> Interval:
    if a.nonnegative and b.nonnegative:
        return Interval(a.low * b.low, a.high * b.high, True)
    return _hull([x * y for x in dict.fromkeys(a[:2]) for y in dict.fromkeys(b[:2])])


def _holds_zero(a: Interval) -> Node:
    return apply("le", a.low, 0.0) * apply("le", 0.0, a.high)


def _quotient(a: Interval, b: Interval) -> Interval:
    if a.nonnegative and b.nonnegative:
        return Interval(a.low / b.high, a.high / b.low, True)
    regular = _hull([x / y for x in dict.fromkeys(a[:2]) for y in dict.fromkeys(b[:2])])
    unbounded = _holds_zero(b) * apply("lt", 0.0, _magnitude(a).high)
    return Interval(
        apply("select", unbounded, -math.inf, regular.low),
        apply("select", unbounded, math.inf, regular.high),
    )


def _magnitude(a: Interval) -> Interval:
    if a.nonnegative:
        return a
    least = apply("max", apply("max", a.low, -a.high), 0.0)
    return Interval(least, apply("max", a.high, -a.low), True)


def _power(base: Interval, exponent: Interval) -> Interval:
    if exponent.low is exponent.high and exponent.low.is_constant:
        power = exponent.low.value
        if power < 0:
            opposite = constant(-power)
            return _quotient(Interval(ONE, ONE, True), _power(base, Interval(opposite, opposite)))
        if power % 2 == 1:
            return Interval(base.low**power, base.high**power, base.nonnegative)
        if power % 2 == 0:
            base = _magnitude(base)
        return Interval(apply("max", base.low, ZERO) ** power, base.high**power, True)
    bases = (apply("max", base.low, ZERO), base.high)
    return _hull([x**y for x in bases for y in exponent[:2]])._replace(nonnegative=True)


def _either(condition: Interval, yes: Interval, no: Interval) -> Interval:
    surely = 1.0 - _holds_zero(condition)
    possibly = apply("lt", 0.0, _magnitude(condition).high)

    def end(op: str, if_yes: Node, if_no: Node) -> Node:
        unsure = apply("select", possibly, apply(op, if_yes, if_no), if_no)
        return apply("select", surely, if_yes, unsure)

    nonnegative = yes.nonnegative and no.nonnegative
    return Interval(end("min", yes.low, no.low), end("max", yes.high, no.high), nonnegative)
