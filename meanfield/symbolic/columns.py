"""Machine code that runs formulas along a table, which has a column of numbers for each quantity.

A formula reads the inputs, which are the same at every place of the table, and the columns at one
place. What reads no column is worked out once, and the rest for several places at a time, with the
processor's vector instructions. That changes no digit of any result.
"""

import ctypes
import threading
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types

from meanfield.arrays import Floats
from meanfield.symbolic.graph import Node, variable
from meanfield.symbolic.jit import inline, intrinsic
from meanfield.symbolic.native import emit, linearise, machine_code
from meanfield.symbolic.rolling import Step

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * 4 + [_INDEX] * 4)
_LANES = 4


class Case(NamedTuple):
    """What to do at each place. Every formula reads the columns as they were before."""

    updates: Mapping[int, Node]  # by column
    sums: Sequence[Node] = ()  # to add up over the places
    vectorised: bool = True  # not worth its code for a case that is run at one place at a time


class _Job(NamedTuple):
    """A case, with the number of a step in place of each formula."""

    updates: tuple[tuple[int, int], ...]
    sums: tuple[int, ...]
    vectorised: bool

    @property
    def results(self) -> list[int]:
        return [*(step for _, step in self.updates), *self.sums]


_Program = tuple[tuple[Step, ...], tuple[_Job, ...]]

_engines: dict[_Program, Any] = {}
_programs: dict[int, _Program] = {}  # by address
_lock = threading.Lock()


class ColumnKernel(NamedTuple):
    """Machine code for some cases. A pickled one is assembled anew."""

    address: int
    constants: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (_programs[self.address], self.constants)


def column(number: int) -> Node:
    """The entry of this column, at the place in hand."""
    return variable(-1 - number)


def compile_cases(cases: Sequence[Case]) -> ColumnKernel:
    roots = [node for case in cases for node in (*case.updates.values(), *case.sums)]
    (steps, results), constants = linearise(roots)
    left = iter(results)
    jobs = [
        _Job(
            tuple((number, next(left)) for number in case.updates),
            tuple(next(left) for _ in case.sums),
            case.vectorised,
        )
        for case in cases
    ]
    return _loaded((steps, tuple(jobs)), np.array(constants, dtype=float))


def _loaded(program: _Program, constants: Floats) -> ColumnKernel:
    with _lock:
        if program not in _engines:
            _engines[program] = _assemble(*program)
        address = _engines[program].get_function_address("kernel")
        _programs[address] = program
    return ColumnKernel(address, constants)


def _assemble(steps: Sequence[Step], jobs: Sequence[_Job]) -> Any:
    module = ir.Module()
    function = ir.Function(module, _SIGNATURE, "kernel")
    for argument in function.args[:4]:
        argument.add_attribute("noalias")
    builder, varies = ir.IRBuilder(function.append_basic_block()), _read_a_column(steps)
    prologue = _Writer(builder, steps, {})
    prologue.work_out(step for step in _common_steps(steps, jobs) if not varies[step])
    common = {step: value for step, value in prologue.known.items() if steps[step][2]}
    no_case = function.append_basic_block()
    ir.IRBuilder(no_case).ret_void()
    switch = builder.switch(function.args[5], no_case)
    for number, job in enumerate(jobs):
        block = function.append_basic_block()
        switch.add_case(_INDEX(number), block)
        _CaseWriter(ir.IRBuilder(block), steps, common, job).write(varies)
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system, and then splits the vectors
        features = ""
    return machine_code(module, features)


def _read_a_column(steps: Sequence[Step]) -> list[bool]:
    varies: list[bool] = []
    for op, detail, operands in steps:
        varies.append((op == "input" and detail < 0) or any(varies[x] for x in operands))
    return varies


def _common_steps(steps: Sequence[Step], jobs: Sequence[_Job]) -> list[int]:
    """The operations that several cases need.

    Were each case to have its own copy of a sum over all states, the code would grow as the square
    of their number.
    """
    users: list[set[int]] = [set() for _ in steps]  # two of them are enough to tell
    for number, job in enumerate(jobs):
        for step in job.results:
            users[step].add(number)
    for step in reversed(range(len(steps))):
        for operand in steps[step][2]:
            users[operand].update(islice(users[step], 2))
    return [step for step, found in enumerate(users) if len(found) > 1 and steps[step][2]]


class _Writer:
    """Writes steps that read no column, and keeps their values in `known`."""

    def __init__(self, builder: Any, steps: Sequence[Step], known: Mapping[int, Any]) -> None:
        self._builder, self._steps, self.known = builder, steps, dict(known)
        self._inputs, self._constants, self._sums, self._table = builder.function.args[:4]

    def work_out(self, wanted: Iterable[int]) -> None:
        builder, known = self._builder, self.known
        for step in self._missing(wanted):
            op, detail, operands = self._steps[step]
            if operands:
                known[step] = emit(builder, op, detail, [known[x] for x in operands])
            else:
                array = self._inputs if op == "input" else self._constants
                known[step] = builder.load(self._at(array, detail))

    def _missing(self, wanted: Iterable[int]) -> list[int]:
        """The steps that these need and that are not known, in order."""
        found, stack = set(), list(wanted)
        while stack:
            if (step := stack.pop()) not in found and step not in self.known:
                found.add(step)
                stack += self._steps[step][2]
        return sorted(found)

    def _at(self, array: Any, index: float) -> Any:
        return self._builder.gep(array, [_INDEX(int(index))], inbounds=True)


class _CaseWriter(_Writer):
    def __init__(
        self, builder: Any, steps: Sequence[Step], known: Mapping[int, Any], job: _Job
    ) -> None:
        super().__init__(builder, steps, known)
        self._job = job
        self._length, _, self._first, self._last = builder.function.args[4:]

    def write(self, varies: Sequence[bool]) -> None:
        self.work_out(step for step in self._missing(self._job.results) if not varies[step])
        for number in range(len(self._job.sums)):
            self._builder.store(_DOUBLE(0.0), self._at(self._sums, number))
        if self._job.results:
            self._loop(self._loop(self._first, _LANES) if self._job.vectorised else self._first, 1)
        self._builder.ret_void()

    def _loop(self, start: Any, lanes: int) -> Any:
        """Go on from `start` while so many places are left. Returns the place that it reaches."""
        builder, before = self._builder, self._builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        limit = builder.sub(self._last, _INDEX(lanes))
        builder.cbranch(builder.icmp_signed("<=", start, limit), body, after)
        builder.position_at_end(body)
        place = builder.phi(_INDEX)
        self._visit(place, lanes)
        onward = builder.add(place, _INDEX(lanes))
        builder.cbranch(builder.icmp_signed("<=", onward, limit), body, after)
        builder.position_at_end(after)
        reached = builder.phi(_INDEX)
        for joined in (place, reached):
            joined.add_incoming(start, before)
            joined.add_incoming(onward, body)
        return reached

    def _visit(self, place: Any, lanes: int) -> None:
        builder, kind = self._builder, ir.VectorType(_DOUBLE, lanes) if lanes > 1 else _DOUBLE
        values: dict[int, Any] = {}

        def entry(number: float) -> Any:
            offset = builder.add(builder.mul(self._length, _INDEX(int(number))), place)
            return builder.bitcast(builder.gep(self._table, [offset]), kind.as_pointer())

        def value(step: int) -> Any:
            if step not in values:
                values[step] = self._in_every_lane(self.known[step], kind)
            return values[step]

        for step in self._missing(self._job.results):
            op, detail, operands = self._steps[step]
            if operands:
                values[step] = emit(builder, op, detail, [value(x) for x in operands])
            else:
                values[step] = builder.load(entry(-1 - detail), align=8)
        for number, step in self._job.updates:
            builder.store(value(step), entry(number), align=8)
        for number, step in enumerate(self._job.sums):
            total, terms = builder.load(self._at(self._sums, number)), value(step)
            for lane in range(lanes):
                term = builder.extract_element(terms, _INDEX(lane)) if lanes > 1 else terms
                total = builder.fadd(total, term)
            builder.store(total, self._at(self._sums, number))

    def _in_every_lane(self, number: Any, kind: Any) -> Any:
        if kind is _DOUBLE:
            return number
        first = self._builder.insert_element(kind(ir.Undefined), number, _INDEX(0))
        return self._builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(0))


def _call_from_python(address: int, arrays: tuple[Floats, ...], numbers: tuple[int, ...]) -> None:
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 4)(address)
    function(*(array.ctypes.data for array in arrays), *numbers)


@intrinsic(_call_from_python)
def _call_address(typing_context: Any, address: Any, arrays: Any, numbers: Any) -> Any:
    if not all(array.layout == "C" and array.dtype == types.float64 for array in arrays):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(args[1], place)).data
            for place, kind in enumerate(arrays)
        ]
        indices = [
            context.cast(builder, builder.extract_value(args[2], place), kind, types.int64)
            for place, kind in enumerate(numbers)
        ]
        builder.call(builder.inttoptr(args[0], _SIGNATURE.as_pointer()), pointers + indices)

    return types.void(address, arrays, numbers), generate


@inline
def run_along(
    kernel: ColumnKernel,
    case: int,
    inputs: Floats,
    table: Floats,
    first: int,
    last: int,
    sums: Floats,
) -> None:
    """From compiled code, run one case at the places from `first` up to `last`.

    `table` is indexed by column and place. Nothing checks the lengths of the arrays.
    """
    arrays = (inputs, kernel.constants, sums, table)
    _call_address(kernel.address, arrays, (table.shape[1], case, first, last))
