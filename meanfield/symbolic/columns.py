"""Machine code that runs formulas along a table, which has a column of numbers for each quantity.

A formula reads the inputs, which are the same at every place of the table, and the columns at one
place. What reads no column is worked out once, and the rest for several places at a time, with the
processor's vector instructions. That changes no digit of any result.
"""

import ctypes
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from meanfield.arrays import Floats
from meanfield.symbolic.graph import Node, variable
from meanfield.symbolic.jit import inline, intrinsic
from meanfield.symbolic.native import Program, emit, linearise, machine_code

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * 4 + [_INDEX] * 4)
_LANES = 4

# For each case: its program, the columns that its first results go to, and its first constant.
_Programs = tuple[tuple[Program, tuple[int, ...], int], ...]

_engines: dict[_Programs, Any] = {}
_programs: dict[int, _Programs] = {}  # by address
_lock = threading.Lock()


class Case(NamedTuple):
    """What to do at each place. Every formula reads the columns as they were before."""

    updates: Mapping[int, Node]  # by column
    sums: Sequence[Node] = ()  # to add up over the places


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
    programs = []
    constants: list[float] = []
    for case in cases:
        program, more = linearise([*case.updates.values(), *case.sums])
        programs.append((program, tuple(case.updates), len(constants)))
        constants += more
    return _loaded(tuple(programs), np.array(constants, dtype=float))


def _loaded(programs: _Programs, constants: Floats) -> ColumnKernel:
    with _lock:
        if programs not in _engines:
            _engines[programs] = _assemble(programs)
        address = _engines[programs].get_function_address("kernel")
        _programs[address] = programs
    return ColumnKernel(address, constants)


def _assemble(programs: _Programs) -> Any:
    module = ir.Module()
    function = ir.Function(module, _SIGNATURE, "kernel")
    for argument in function.args[:4]:
        argument.add_attribute("noalias")
    entry, no_case = function.append_basic_block(), function.append_basic_block()
    ir.IRBuilder(no_case).ret_void()
    switch = ir.IRBuilder(entry).switch(function.args[5], no_case)
    for number, (program, updated, first_constant) in enumerate(programs):
        block = function.append_basic_block()
        switch.add_case(_INDEX(number), block)
        _CaseWriter(ir.IRBuilder(block), program, updated).write(first_constant)
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system, and then splits the vectors
        features = ""
    return machine_code(module, features)


class _CaseWriter:
    def __init__(self, builder: Any, program: Program, updated: tuple[int, ...]) -> None:
        self._builder, (self._steps, results) = builder, program
        self._updates = dict(zip(updated, results, strict=False))
        self._summed = results[len(updated) :]
        self._inputs, self._constants, self._sums, self._table = builder.function.args[:4]
        self._length, _, self._first, self._last = builder.function.args[4:]
        self._shared: dict[int, Any] = {}  # the steps that read no column

    def write(self, first_constant: int) -> None:
        builder, shared = self._builder, self._shared
        for number, (op, detail, operands) in enumerate(self._steps):
            if op == "constant":
                shared[number] = builder.load(self._at(self._constants, first_constant + detail))
            elif op == "input" and detail >= 0:
                shared[number] = builder.load(self._at(self._inputs, detail))
            elif op != "input" and all(operand in shared for operand in operands):
                shared[number] = emit(builder, op, detail, [shared[x] for x in operands])
        for number in range(len(self._summed)):
            builder.store(_DOUBLE(0.0), self._at(self._sums, number))
        self._loop(self._loop(self._first, _LANES), 1)
        builder.ret_void()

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
                values[step] = self._in_every_lane(self._shared[step], kind)
            return values[step]

        for number, (op, detail, operands) in enumerate(self._steps):
            if op == "input" and detail < 0:
                values[number] = builder.load(entry(-1 - detail), align=8)
            elif number not in self._shared:
                values[number] = emit(builder, op, detail, [value(x) for x in operands])
        for number, step in self._updates.items():
            builder.store(value(step), entry(number), align=8)
        for number, step in enumerate(self._summed):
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

    def _at(self, array: Any, index: float) -> Any:
        return self._builder.gep(array, [_INDEX(int(index))], inbounds=True)


def _call_from_python(address: int, arrays: tuple[Floats, ...], numbers: tuple[int, ...]) -> None:
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 4)(address)
    function(*(array.ctypes.data for array in arrays), *numbers)


@intrinsic(_call_from_python)
def _call_address(typing_context: Any, address: Any, arrays: Any, numbers: Any) -> Any:
    if not all(array.layout == "C" and array.dtype == types.float64 for array in arrays):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = [
            cgutils.create_struct_proxy(kind)(context, builder, value=value).data
            for kind, value in zip(arrays, cgutils.unpack_tuple(builder, args[1]), strict=True)
        ]
        indices = [
            context.cast(builder, value, kind, types.int64)
            for kind, value in zip(numbers, cgutils.unpack_tuple(builder, args[2]), strict=True)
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
