"""Turn expression graphs into machine code that compiled loops can call.

Only operations and slot numbers reach LLVM, never a user's text. Constants are passed at run
time, so games that differ in their numbers alone share their code, and the Numba loops that call
it are compiled once for all games.
"""

import ctypes
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types

from meanfield.arrays import Floats
from meanfield.symbolic.graph import Curve, Node, ordered
from meanfield.symbolic.jit import inline, intrinsic, jit
from meanfield.symbolic.rolling import Program, Step, rolled
from meanfield.symbolic.subroutines import LOOK_UPS, block_of, emit_look_up, emit_weighted_sum

_DOUBLE = ir.DoubleType()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_DOUBLE.as_pointer()] * 3)
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul"}
_COMPARISONS = {"lt": "<", "le": "<="}

# An engine owns its machine code, so it must live as long as any kernel might.
_engines: dict[Program, Any] = {}
_programs: dict[int, Program] = {}  # by address
_lock = threading.Lock()


class Kernel(NamedTuple):
    """Machine code from an input vector to `size` outputs. A pickled one is assembled anew."""

    address: int
    constants: Floats
    size: int

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (_programs[self.address], self.constants)


def compile_kernel(outputs: Sequence[Node]) -> Kernel:
    program, constants = rolled(*linearise(outputs))
    return _loaded(program, np.array(constants, dtype=float))


def _loaded(program: Program, constants: Floats) -> Kernel:
    with _lock:
        if program not in _engines:
            _engines[program] = _assemble(program)
        address = _engines[program].get_function_address("kernel")
        _programs[address] = program
    return Kernel(address, constants, len(program[1]))


def linearise(outputs: Sequence[Node]) -> tuple[Program, list[float]]:
    """Number the distinct operations in order of evaluation, and set the constants aside.

    In place of a curve, the constants say where behind them its numbers lie.
    """
    constants: dict[float, int] = {}
    curves: dict[int, Curve] = {}
    steps: dict[Step, int] = {}
    number: dict[Node, int] = {}
    for node in ordered(outputs):
        operands = tuple(map(number.__getitem__, node.args))
        step: Step = (node.op, node.value, operands)
        if node.op == "constant":
            step = ("constant", slot := constants.setdefault(node.value, len(constants)), ())
            if isinstance(node, Curve):
                curves[slot] = node
        elif node.op == "pow" and node.args[1].is_constant:
            quarters = 4 * node.args[1].value
            if quarters.is_integer() and abs(quarters) <= 16:
                step = ("quarter_power", quarters, operands[:1])
        number[node] = steps.setdefault(step, len(steps))
    numbers = list(constants)
    for slot, curve in curves.items():
        numbers[slot] = len(numbers)
        numbers += block_of(curve)
    return (tuple(steps), tuple(number[output] for output in outputs)), numbers


def _assemble(program: Program) -> Any:
    module = ir.Module()
    function = ir.Function(module, _SIGNATURE, "kernel")
    for argument in function.args:
        argument.add_attribute("noalias")
    inputs, constants, outputs = function.args
    builder = ir.IRBuilder(function.append_basic_block())

    def element(array: Any, index: float) -> Any:
        return builder.gep(array, [ir.IntType(64)(int(index))], inbounds=True)

    steps, results = program
    positions: dict[int, list[int]] = {}
    for position, result in enumerate(results):
        positions.setdefault(result, []).append(position)
    if kept := sum(step[0] == "keep" for step in steps):
        terms = builder.alloca(_DOUBLE, kept + 1)
        builder.store(_DOUBLE(0.0), terms)
    values: list[Any] = []
    for op, detail, operands in steps:
        if op in ("input", "constant"):
            value = builder.load(element(inputs if op == "input" else constants, detail))
        elif op == "keep":
            value = builder.store(values[operands[0]], element(terms, detail))
        elif op == "weighted_sum":
            value = emit_weighted_sum(builder, builder.load(element(constants, detail)), terms)
        else:
            value = emit(builder, op, detail, [values[operand] for operand in operands])
        for position in positions.get(len(values), ()):
            builder.store(value, element(outputs, position))
        values.append(value)
    builder.ret_void()
    return machine_code(module)


def machine_code(module: Any, features: str = "") -> Any:
    """LLVM's engine with the module's code in it, which may use these features of the processor."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
        features=features, opt=1, jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return engine


def emit(builder: Any, op: str, detail: float, args: list[Any]) -> Any:
    """One operation on numbers, or on vectors of them."""
    zero = args[0].type(0.0)
    if op in _ARITHMETIC:
        return getattr(builder, _ARITHMETIC[op])(*args)
    if op in _COMPARISONS:
        return builder.uitofp(builder.fcmp_ordered(_COMPARISONS[op], *args), zero.type)
    if op == "div":
        return builder.select(builder.fcmp_ordered("==", args[0], zero), zero, builder.fdiv(*args))
    if op == "select":
        return builder.select(builder.fcmp_unordered("!=", args[0], zero), *args[1:])
    if op in ("min", "max"):  # a NaN on either side comes through, so that it is noticed
        wins = builder.fcmp_ordered("<" if op == "min" else ">", *args)
        is_nan = builder.fcmp_unordered("uno", args[0], args[0])
        return builder.select(builder.or_(wins, is_nan), *args)
    if op == "quarter_power":
        return _quarter_power(builder, args[0], int(detail))
    if op in LOOK_UPS:
        return emit_look_up(builder, op, args)
    return _library_call(builder, op, args)


def _library_call(builder: Any, name: str, args: list[Any]) -> Any:
    kind = args[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = builder.module.declare_intrinsic(f"llvm.{name}.{suffix}", (), signature)
    return builder.call(function, args)


def _quarter_power(builder: Any, base: Any, quarters: int) -> Any:
    """Square roots and products are several times faster than the library's `pow`."""
    whole, rest = divmod(abs(quarters), 4)
    factors = [base] * whole
    if rest:
        root = _library_call(builder, "sqrt", [base])
        factors += [root] * (rest // 2)
        if rest % 2:
            factors.append(_library_call(builder, "sqrt", [root]))
    product = factors[0]
    for factor in factors[1:]:
        product = builder.fmul(product, factor)
    return builder.fdiv(base.type(1.0), product) if quarters < 0 else product


def _call_from_python(address: int, *arrays: Floats) -> None:
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
    function(*(array.ctypes.data for array in arrays))


@intrinsic(_call_from_python)
def _call_address(typing_context: Any, address: Any, first: Any, second: Any, third: Any) -> Any:
    arrays = (first, second, third)
    if not all(array.layout == "C" and array.dtype == types.float64 for array in arrays):
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = [
            context.make_array(kind)(context, builder, value=value).data
            for kind, value in zip(arrays, args[1:], strict=True)
        ]
        builder.call(builder.inttoptr(args[0], _SIGNATURE.as_pointer()), pointers)

    return types.void(address, *arrays), generate


@inline
def call(kernel: Kernel, inputs: Floats, outputs: Floats) -> None:
    """Run `kernel` from compiled code. Nothing checks the lengths of the arrays."""
    _call_address(kernel.address, inputs, kernel.constants, outputs)


def evaluate(kernel: Kernel, inputs: Floats) -> Floats:
    """Run `kernel` on every vector along the last axis of `inputs`."""
    rows = np.ascontiguousarray(inputs, dtype=float).reshape(-1, inputs.shape[-1])
    outputs = np.empty((len(rows), kernel.size))
    _evaluate_rows(kernel, rows, outputs)
    return outputs.reshape(*inputs.shape[:-1], kernel.size)


@jit
def _evaluate_rows(kernel: Kernel, rows: Floats, outputs: Floats) -> None:
    for row in range(len(rows)):
        call(kernel, rows[row], outputs[row])
