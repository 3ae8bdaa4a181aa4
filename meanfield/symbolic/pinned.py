"""Hand nested named tuples of arrays and numbers to compiled code as one address.

Numba unpacks such a tuple at each call from Python, and passes it on to each helper word by word.
With dozens of arrays, the first costs more than an event does, and the second takes most of the
time to compile. So the words are laid out once, and compiled code reads those that it needs.
"""

import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from meanfield.symbolic.jit import DISABLED, intrinsic
from meanfield.symbolic.numba_internals import AttributeTemplate

Record = TypeVar("Record", bound=tuple)

_WORD = ir.IntType(64)
_NUMBER = types.Number | types.Boolean


class Pinned(Generic[Record]):
    """An argument for a compiled function, which opens it with `contents`.

    The function may read fields by name, and write into the arrays. It must not return an array,
    since nothing counts the references to them. A copy points to the arrays of the copied record.
    """

    def __init__(self, record: Record) -> None:
        self.record = record

    @cached_property
    def address(self) -> int:
        self._words = np.array(list(_words_of(self.record)), dtype=np.int64)
        return self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.record,)


def pin(record: Record) -> Pinned[Record]:
    """Where Numba cannot read a pinned record's fields, or is off, the record stands in for it."""
    return Pinned(record) if AttributeTemplate and not DISABLED else cast(Pinned[Record], record)


def record_of(pinned: Pinned[Record]) -> Record:
    return pinned.record if isinstance(pinned, Pinned) else pinned


def _words_of(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):
        for part in value:
            yield from _words_of(part)
    elif isinstance(value, np.ndarray):
        yield from (value.ctypes.data, *value.shape, *value.strides)
    else:
        yield int(np.float64(value).view(np.int64) if isinstance(value, float) else value)


def _word_count(kind: Any) -> int:
    if isinstance(kind, types.BaseNamedTuple):
        return sum(map(_word_count, kind))
    if isinstance(kind, types.Array):
        return 1 + 2 * kind.ndim
    if isinstance(kind, types.Integer | types.Boolean) or kind == types.float64:
        return 1
    raise TypeError(f"A pinned record holds named tuples, arrays and numbers, and not {kind}.")


class _PinnedType(types.Type):
    """In machine code, the address of the first word of a named tuple."""

    def __init__(self, record: Any) -> None:
        self.record, self.words = record, _word_count(record)
        checksum = zlib.crc32(str(record).encode())
        super().__init__(f"Pinned{record.instance_class.__name__}{checksum}")

    @property
    def key(self) -> Any:
        return self.record

    def field(self, name: str) -> tuple[Any, int]:
        """The type of a field, and the number of its first word.

        A tuple of numbers alone is read whole, and any other is pinned in its turn.
        """
        number = self.record.fields.index(name)
        kind, first = self.record[number], sum(map(_word_count, self.record.types[:number]))
        if isinstance(kind, types.BaseNamedTuple) and not all(isinstance(k, _NUMBER) for k in kind):
            return _PinnedType(kind), first
        return kind, first


@extending.typeof_impl.register(Pinned)
def _type_of(pinned: Pinned, context: Any) -> _PinnedType:
    return _PinnedType(numba.typeof(pinned.record))


@extending.register_model(_PinnedType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PinnedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_PinnedType)
def _unbox(kind: _PinnedType, pinned: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(pinned, "address")
    address = c.builder.bitcast(c.pyapi.long_as_voidptr(number), _WORD.as_pointer())
    c.pyapi.decref(number)
    return extending.NativeValue(address, is_error=c.pyapi.c_api_error())


if AttributeTemplate:

    @extending.infer_getattr
    class _Fields(AttributeTemplate):
        key = _PinnedType

        def generic_resolve(self, kind: _PinnedType, name: str) -> Any:
            return kind.field(name)[0] if name in kind.record.fields else None


@extending.lower_getattr_generic(_PinnedType)
def _read_field(context: Any, builder: Any, owner: _PinnedType, address: Any, name: str) -> Any:
    kind, first = owner.field(name)
    if isinstance(kind, _PinnedType):
        return builder.gep(address, [_WORD(first)])
    numbers = range(first, first + _word_count(kind))
    words = [builder.load(builder.gep(address, [_WORD(number)])) for number in numbers]
    for word in words:  # so that LLVM need not read it again after each write to an array
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return _assembled(context, builder, kind, words)


def _assembled(context: Any, builder: Any, kind: Any, words: list[Any]) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        parts = [_assembled(context, builder, k, [w]) for k, w in zip(kind, words, strict=True)]
        return context.make_tuple(builder, kind, parts)
    if kind == types.float64:
        return builder.bitcast(words[0], ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, words[0], types.int64, kind)
    array, item = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    context.populate_array(
        array,
        data=builder.inttoptr(words[0], item.as_pointer()),
        shape=words[1 : 1 + kind.ndim],
        strides=words[1 + kind.ndim :],
        itemsize=context.get_abi_sizeof(item),
        meminfo=None,
    )
    return array._getvalue()


@intrinsic(record_of)
def contents(typing_context: Any, pinned: Any) -> Any:
    """From compiled code, the record that is pinned."""
    return pinned(pinned), lambda context, builder, signature, args: args[0]
