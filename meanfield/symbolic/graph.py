"""The expression graph. Constants are folded as it is built.

Truth is 1.0 and falsehood 0.0. Zero divided by anything, zero too, is zero: with nobody to
meet, nobody is infected.
"""

from __future__ import annotations

import math
import operator
from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from hashlib import blake2b
from itertools import pairwise


class Node:
    """An operation on other nodes, a constant, or an input read from a numbered slot."""

    __slots__ = ("args", "op", "value")

    def __init__(self, op: str, args: tuple[Node, ...] = (), value: float = 0.0) -> None:
        self.op = op
        self.args = args
        self.value = value

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    def equals(self, number: float) -> bool:
        return self.op == "constant" and self.value == number

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __pow__(self, other: Node | float) -> Node:
        return apply("pow", self, other)

    def __neg__(self) -> Node:
        return apply("sub", 0.0, self)


class Curve(Node):
    """Values at times that never fall, joined by straight lines, and level beyond both ends.

    It is a constant that only "interpolate", "least_row" and "greatest_row" read, as their first
    argument. Its `value` is a digest, by which equal curves are known.
    """

    def __init__(self, times: Sequence[float], values: Sequence[float]) -> None:
        self.times, self.values = tuple(times), tuple(values)
        digest = blake2b(array("d", self.times + self.values), digest_size=6).digest()
        super().__init__("constant", value=float(2**52 + int.from_bytes(digest)))

    def at(self, time: float) -> float:
        """At a time that is listed twice, the second value holds."""
        right = bisect_right(self.times, time)
        if right in (0, len(self.times)):
            return self.values[max(right - 1, 0)]
        (start, end), (first, last) = (x[right - 1 : right + 1] for x in (self.times, self.values))
        value = first + (time - start) / (end - start) * (last - first)
        return min(max(value, min(first, last)), max(first, last))

    def rows(self, start: float, end: float) -> tuple[float, ...]:
        """The values that are listed after `start`, up to `end`."""
        return self.values[bisect_right(self.times, start) : bisect_right(self.times, end)]

    @cached_property
    def slope(self) -> Curve:
        times, values = [self.times[0]], [0.0]
        for (start, first), (end, last) in pairwise(zip(self.times, self.values, strict=True)):
            if start < end:
                times += [start, end]
                values += [(last - first) / (end - start)] * 2
        return Curve([*times, self.times[-1]], [*values, 0.0])

    @cached_property
    def corners(self) -> list[float]:
        """The times at which it jumps or bends."""
        return sorted(set(self._jumps()) | set(self.slope._jumps()))

    def _jumps(self) -> list[float]:
        rows = pairwise(zip(self.times, self.values, strict=True))
        return [a[0] for a, b in rows if a[0] == b[0] and not math.isclose(a[1], b[1])]


def constant(value: float) -> Node:
    return Node("constant", value=float(value))


def variable(slot: int) -> Node:
    return Node("input", value=slot)


ZERO = constant(0.0)
ONE = constant(1.0)


def _divide(top: float, bottom: float) -> float:
    if top == 0:
        return 0.0
    return top / bottom if bottom else top * math.inf


def _power(base: float, exponent: float) -> float:
    return math.inf if base == 0 and exponent < 0 else math.pow(base, exponent)


_FOLD: dict[str, Callable[..., float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _divide,
    "pow": _power,
    "exp": math.exp,
    "log": lambda x: math.log(x) if x else -math.inf,
    "sin": math.sin,
    "cos": math.cos,
    "floor": lambda x: math.floor(x) if math.isfinite(x) else x,
    "min": lambda a, b: a if a < b or math.isnan(a) else b,
    "max": lambda a, b: a if a > b or math.isnan(a) else b,
    "lt": operator.lt,
    "le": operator.le,
    "select": lambda condition, yes, no: yes if condition else no,
}
_FOLD_ON_CURVE: dict[str, Callable[..., float]] = {
    "interpolate": Curve.at,
    "least_row": lambda curve, start, end: min(curve.rows(start, end), default=math.inf),
    "greatest_row": lambda curve, start, end: max(curve.rows(start, end), default=-math.inf),
}


def apply(op: str, *operands: Node | float) -> Node:
    """Build the node `op(*operands)`, or something simpler that equals it."""
    args = tuple(x if isinstance(x, Node) else constant(x) for x in operands)
    if all(arg.op == "constant" for arg in args):
        if op in _FOLD_ON_CURVE:
            return constant(_FOLD_ON_CURVE[op](args[0], *(arg.value for arg in args[1:])))
        try:
            return constant(_FOLD[op](*(arg.value for arg in args)))
        except OverflowError:
            return constant(math.inf)
        except ValueError:
            return constant(math.nan)
    return _shortcut(op, args) or Node(op, args)


def _shortcut(op: str, args: tuple[Node, ...]) -> Node | None:
    first, last = args[0], args[-1]
    if first.op != "constant" and last.op != "constant" and op in ("add", "sub", "mul", "div"):
        return None  # the usual case, and large games build many nodes
    if op == "select":
        if first.is_constant:
            return args[1] if first.value else last
        same = args[1] is last or (last.is_constant and args[1].equals(last.value))
        return last if same else None
    if op in ("add", "sub") and last.equals(0):
        return first
    if op in ("mul", "div", "pow") and last.equals(1):
        return first
    if (op == "add" and first.equals(0)) or (op == "mul" and first.equals(1)):
        return last
    if (op in ("mul", "div") and first.equals(0)) or (op == "mul" and last.equals(0)):
        return ZERO
    if op == "pow" and last.equals(0):
        return ONE
    if op in ("min", "max") and first is last:
        return first
    return None


def total(terms: Iterable[Node]) -> Node:
    return sum(terms, ZERO)


def ordered(roots: Iterable[Node]) -> list[Node]:
    """List every node under `roots` once, each after its arguments."""
    seen: set[Node] = set()
    order: list[Node] = []
    stack: list[Node | None] = [*roots]
    stack.reverse()
    open_nodes: list[Node] = []  # each is finished when the None below its arguments comes up
    while stack:  # not recursive: a sum over many states is a very deep graph
        node = stack.pop()
        if node is None:
            order.append(open_nodes.pop())
        elif node not in seen:
            seen.add(node)
            if node.args:
                open_nodes.append(node)
                stack.append(None)
                stack += node.args[::-1]
            else:
                order.append(node)
    return order


def slots_read(roots: Iterable[Node]) -> set[int]:
    """The input slots on which any of `roots` depends."""
    return {int(node.value) for node in ordered(roots) if node.op == "input"}


def substitute(roots: Sequence[Node], inputs: Mapping[int, Node | float]) -> list[Node]:
    """Put other nodes or numbers in place of the given input slots."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        if node.op == "input":
            put = inputs.get(int(node.value), node)
            new[node] = put if isinstance(put, Node) else constant(put)
        elif not node.args:
            new[node] = node
        else:
            args = tuple(map(new.__getitem__, node.args))
            new[node] = node if args == node.args else apply(node.op, *args)
    return [new[root] for root in roots]
