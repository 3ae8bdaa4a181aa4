"""Loops that kernels call, for operations that read a whole block of numbers.

A block lies behind a kernel's other constants, and one of those holds its place. So the length of a
table or of a sum costs no code, and changing its numbers compiles nothing.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from meanfield.symbolic.graph import Curve

TERMS_AT_ONCE = 4  # in a weighted sum, so that each addition need not wait for the last

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_BLOCK = _DOUBLE.as_pointer()


def block_of(curve: Curve) -> list[float]:
    return [len(curve.times), *curve.times, *curve.values]


def emit_look_up(builder: Any, op: str, args: list[Any]) -> Any:
    """An operation on a curve, whose place among the constants is the first argument."""
    function = _defined(builder.module, op, [_BLOCK] + [_DOUBLE] * (len(args) - 1), _LOOK_UPS[op])
    if not isinstance(args[0].type, ir.VectorType):
        return builder.call(function, [_block(builder, args[0]), *args[1:]])
    result = args[0]
    for lane in map(_INDEX, range(args[0].type.count)):
        one = emit_look_up(builder, op, [builder.extract_element(arg, lane) for arg in args])
        result = builder.insert_element(result, one, lane)
    return result


def emit_weighted_sum(builder: Any, place: Any, terms: Any) -> Any:
    """The block holds its own length, and then pairs of a weight and a place among `terms`."""
    function = _defined(builder.module, "weighted_sum", [_BLOCK, _BLOCK], _weighted_sum)
    return builder.call(function, [_block(builder, place), terms])


def _block(builder: Any, place: Any) -> Any:
    constants = builder.function.args[1]
    return builder.gep(constants, [builder.fptosi(place, _INDEX)])


def _defined(
    module: Any, name: str, kinds: list[Any], write: Callable[..., Any], result: Any = _DOUBLE
) -> Any:
    if name not in module.globals:
        function = ir.Function(module, ir.FunctionType(result, kinds), name)
        function.linkage = "internal"
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(write(builder, *function.args))
    return module.globals[name]


def _read(builder: Any, block: Any, *offsets: Any) -> Any:
    for offset in offsets:
        block = builder.gep(block, [_INDEX(offset) if isinstance(offset, int) else offset])
    return builder.load(block)


def _length(builder: Any, block: Any) -> Any:
    return builder.fptosi(builder.load(block), _INDEX)


def _loop(builder: Any, start: list[Any], goes_on: Callable, step: Callable) -> list[Any]:
    """Replace some values by `step(*values)` while `goes_on(*values)`, and return the last."""
    before = builder.block
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    values = [builder.phi(value.type) for value in start]
    builder.cbranch(goes_on(*values), body, after)
    builder.position_at_end(body)
    for value, first, later in zip(values, start, step(*values), strict=True):
        value.add_incoming(first, before)
        value.add_incoming(later, body)
    builder.branch(test)
    builder.position_at_end(after)
    return values


def _rank(builder: Any, block: Any, time: Any) -> Any:
    """How many of a curve's times are at most `time`."""

    def bisect(builder: Any, block: Any, time: Any) -> Any:
        def halve(low: Any, high: Any) -> list[Any]:
            middle = builder.lshr(builder.add(low, high), _INDEX(1))
            passed = builder.fcmp_ordered("<=", _read(builder, block, 1, middle), time)
            above = builder.add(middle, _INDEX(1))
            return [builder.select(passed, above, low), builder.select(passed, high, middle)]

        ends = [_INDEX(0), _length(builder, block)]
        return _loop(builder, ends, lambda a, b: builder.icmp_signed("<", a, b), halve)[0]

    function = _defined(builder.module, "rank", [_BLOCK, _DOUBLE], bisect, _INDEX)
    return builder.call(function, [block, time])


def _extreme(builder: Any, sign: str, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(sign, one, other), one, other)


def _interpolate(builder: Any, block: Any, time: Any) -> Any:
    """As `Curve.at`."""
    rows, rank = _length(builder, block), _rank(builder, block, time)
    before = builder.sub(rank, _INDEX(1))
    left = builder.select(builder.icmp_signed("==", rank, _INDEX(0)), rank, before)
    right = builder.select(builder.icmp_signed("==", rank, rows), before, rank)
    start, end = (_read(builder, block, 1, row) for row in (left, right))
    first, last = (_read(builder, block, 1, rows, row) for row in (left, right))
    share = builder.fdiv(builder.fsub(time, start), builder.fsub(end, start))
    value = builder.fadd(first, builder.fmul(share, builder.fsub(last, first)))
    value = _extreme(builder, ">", value, _extreme(builder, "<", first, last))
    value = _extreme(builder, "<", value, _extreme(builder, ">", first, last))
    return builder.select(builder.icmp_signed("==", left, right), first, value)


def _among_rows(sign: str, neutral: float) -> Callable[..., Any]:
    def write(builder: Any, block: Any, start: Any, end: Any) -> Any:
        rows, last = _length(builder, block), _rank(builder, block, end)

        def take(row: Any, best: Any) -> list[Any]:
            value = _read(builder, block, 1, rows, row)
            return [builder.add(row, _INDEX(1)), _extreme(builder, sign, value, best)]

        first = [_rank(builder, block, start), _DOUBLE(neutral)]
        return _loop(builder, first, lambda row, _: builder.icmp_signed("<", row, last), take)[1]

    return write


def _weighted_sum(builder: Any, block: Any, terms: Any) -> Any:
    length = _length(builder, block)

    def add_some(at: Any, *sums: Any) -> list[Any]:
        later = [builder.add(at, _INDEX(2 * TERMS_AT_ONCE))]
        for lane, partial in enumerate(sums):
            weight, place = (_read(builder, block, at, 2 * lane + part) for part in range(2))
            term = _read(builder, terms, builder.fptosi(place, _INDEX))
            later.append(builder.fadd(partial, builder.fmul(weight, term)))
        return later

    start = [_INDEX(1)] + [_DOUBLE(0.0)] * TERMS_AT_ONCE
    _, total, *others = _loop(
        builder, start, lambda at, *_: builder.icmp_signed("<", at, length), add_some
    )
    for partial in others:
        total = builder.fadd(total, partial)
    return total


_LOOK_UPS = {
    "interpolate": _interpolate,
    "least_row": _among_rows("<", float("inf")),
    "greatest_row": _among_rows(">", -float("inf")),
}
LOOK_UPS = frozenset(_LOOK_UPS)
