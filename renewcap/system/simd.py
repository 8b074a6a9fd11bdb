"""A vector type for Numba, so that compiled code can run many cases at once in the CPU's vector registers.

A store's hours must be run in order, but separate cases (years, futures) are independent. A `Vector` holds
one number for each of 16 cases in double precision, or 32 in single. In compiled code it behaves as a number
does: it has +, -, *, <=, >=, >, `min` and `max`, and a plain number stands for every lane. LLVM turns each
operation into the instructions that the machine has, be they AVX-512, AVX2 or NEON.

Numba can vectorise a plain loop over cases by itself. But it then keeps the store's state in memory, and it
gives up silently when a loop counts down or touches many arrays. docs/explanation/dispatch.md has the timing.
Nothing else in the package needs to know how this file works.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

VECTOR_BYTES = 128  # two AVX-512 registers: one can work while the other waits for its last result

Vector = Any  # in annotations: the type exists only in compiled code


def lanes(dtype: DTypeLike) -> int:
    """The number of cases in a vector."""
    return VECTOR_BYTES // np.dtype(dtype).itemsize


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """`np.zeros`, placed in memory so that no vector straddles two cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


# These functions exist only in compiled code. An array is C-contiguous, with a column for each lane.


def load(array: NDArray[Any], row: int) -> Vector:
    """`array[row]` as a vector."""
    raise NotImplementedError


def save(array: NDArray[Any], row: int, vector: Vector) -> None:
    """`array[row] = vector`."""
    raise NotImplementedError


def add_to(array: NDArray[np.float64], row: int, vector: Vector) -> None:
    """`array[row] += vector`, in double precision whatever the vector's."""
    raise NotImplementedError


def zeros_like(vector: Vector) -> Vector:
    """A vector of zeros, of the same precision."""
    raise NotImplementedError


def where(condition: Vector, if_true: Vector, if_false: Vector) -> Vector:
    """`np.where`, lane by lane."""
    raise NotImplementedError


class _VectorType(types.Type):
    def __init__(self, dtype: types.Type, size: int) -> None:
        self.dtype, self.size = dtype, size
        super().__init__(f"Vector({dtype}, {size})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.size))


def _row_type(array: Any) -> _VectorType:
    return _VectorType(array.dtype, VECTOR_BYTES * 8 // array.dtype.bitwidth)


def _vector_among(*kinds: types.Type) -> _VectorType | None:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _as_vector(context: Any, builder: Any, value: Any, kind: types.Type, wanted: _VectorType) -> Any:
    """`value` if it is a vector, or else the number in every lane."""
    if isinstance(kind, _VectorType):
        return value
    empty, index = ir.Constant(context.get_value_type(wanted), ir.Undefined), ir.IntType(32)
    first = builder.insert_element(empty, context.cast(builder, value, kind, wanted.dtype), index(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(index, wanted.size), None))


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any, size: int) -> Any:
    array_type, row_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], row_type, types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(size))])
    return builder.bitcast(first, ir.VectorType(context.get_value_type(array_type.dtype), size).as_pointer())


def _define_binary(function: Callable[..., Any], emit: Callable[..., Any], compares: bool = False) -> None:
    """Teach Numba `function` for two vectors, or a vector and a number. `emit` writes its instruction."""

    def result_type(left: types.Type, right: types.Type) -> _VectorType | None:
        vector = _vector_among(left, right)
        return _VectorType(types.boolean, vector.size) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _vector_among(*signature.args)
        assert vector is not None
        pairs = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, value, kind, vector) for value, kind in pairs))

    type_callable(function)(lambda context: result_type)
    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *kinds)(lower)


_FUSED = ("contract",)  # a multiplication and an addition may become one instruction
for _add in (operator.add, operator.iadd):
    _define_binary(_add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
for _subtract in (operator.sub, operator.isub):
    _define_binary(_subtract, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define_binary(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define_binary(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define_binary(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define_binary(operator.le, lambda builder, a, b: builder.fcmp_ordered("<=", a, b), compares=True)
_define_binary(operator.ge, lambda builder, a, b: builder.fcmp_ordered(">=", a, b), compares=True)
_define_binary(operator.gt, lambda builder, a, b: builder.fcmp_ordered(">", a, b), compares=True)

type_callable(load)(lambda context: lambda array, row: _row_type(array))
type_callable(save)(lambda context: lambda array, row, vector: types.none)
type_callable(add_to)(lambda context: lambda array, row, vector: types.none)
type_callable(zeros_like)(lambda context: lambda vector: vector)
type_callable(where)(lambda context: lambda condition, if_true, if_false: if_true)


@lower_builtin(load, types.Array, types.Integer)
def _lower_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _row_pointer(context, builder, signature, arguments, signature.return_type.size)
    return builder.load(pointer, align=1)


@lower_builtin(save, types.Array, types.Integer, _VectorType)
def _lower_save(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _row_pointer(context, builder, signature, arguments, signature.args[2].size)
    builder.store(arguments[2], pointer, align=1)
    return context.get_dummy_value()


@lower_builtin(add_to, types.Array, types.Integer, _VectorType)
def _lower_add_to(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    pointer = _row_pointer(context, builder, signature, arguments, signature.args[2].size)
    total = builder.load(pointer, align=1)
    builder.store(builder.fadd(total, builder.fpext(arguments[2], total.type)), pointer, align=1)
    return context.get_dummy_value()


@lower_builtin(zeros_like, _VectorType)
def _lower_zeros_like(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return ir.Constant(arguments[0].type, None)


@lower_builtin(where, _VectorType, _VectorType, _VectorType)
def _lower_where(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.select(*arguments)
