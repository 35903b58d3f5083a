"""Vectors of eight float64 or uint64, or sixteen of half the size, with the usual operators.

LLVM maps them to one AVX-512 register, or splits them to suit a smaller CPU. A scalar operand is
repeated in every lane. Offsets count elements from the start of a contiguous array.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

LANES = 8
SINGLE_LANES = 16
HAS_AVX512 = "+avx512f" in (
    get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
)
Floats = Any
Singles = Any
Bits = Any


class _Vector(types.Type):
    def __init__(self, element: Any, lanes: int | None = None) -> None:
        self.element = element
        self.lanes = lanes or 64 * LANES // element.bitwidth
        super().__init__(f"{element}x{self.lanes}")

    @property
    def native(self) -> Any:
        if self.element == types.boolean:
            return ir.VectorType(ir.IntType(1), self.lanes)
        real = {types.float64: ir.DoubleType(), types.float32: ir.FloatType()}
        return ir.VectorType(real.get(self.element, ir.IntType(self.element.bitwidth)), self.lanes)

    @property
    def is_real(self) -> bool:
        return isinstance(self.element, types.Float)

    @property
    def suffix(self) -> str:
        """As in the names of LLVM's functions."""
        return f"v{self.lanes}{'f' if self.is_real else 'i'}{self.element.bitwidth}"


_FLOATS = _Vector(types.float64)
_BITS = _Vector(types.uint64)
_SINGLES = _Vector(types.float32)
_SINGLE_BITS = _Vector(types.uint32)


def _reals_among(*operands: Any) -> _Vector:
    return _SINGLES if _SINGLES in operands else _FLOATS


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.native)


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    blank = ir.Constant(vector.native, ir.Undefined)
    scalar = context.cast(builder, value, given, vector.element)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), vector.lanes)(None))


def _emitter(vector: _Vector, emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, v, t, vector) for v, t in pairs))

    return generate


def _define_operator(function: Any, on_floats: str | None, on_bits: str | None) -> None:
    compares = on_floats in ("<", ">")

    def vector_of(left: Any, right: Any) -> Any:
        return next((t for t in (left, right) if isinstance(t, _Vector)), None)

    @type_callable(function)
    def infer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vector = vector_of(left, right)
            return _Vector(types.boolean, vector.lanes) if compares and vector else vector

        return result

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = vector_of(*signature.args)
        name: Any = on_floats if vector.is_real else on_bits

        def emit(builder: Any, a: Any, b: Any) -> Any:
            return builder.fcmp_ordered(name, a, b) if compares else getattr(builder, name)(a, b)

        return _emitter(vector, emit)(context, builder, signature, values)

    for operands in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *operands)(generate)


_define_operator(operator.add, "fadd", "add")
_define_operator(operator.sub, "fsub", "sub")
_define_operator(operator.mul, "fmul", "mul")
_define_operator(operator.truediv, "fdiv", None)
_define_operator(operator.lt, "<", None)
_define_operator(operator.gt, ">", None)
_define_operator(operator.xor, None, "xor")
_define_operator(operator.or_, None, "or_")
_define_operator(operator.and_, None, "and_")
_define_operator(operator.lshift, None, "shl")
_define_operator(operator.rshift, None, "lshr")


def _call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    declared = ir.FunctionType(returns, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), values)


def _llvm_function(name: str, vector: _Vector) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        return _call(builder, f"llvm.{name}.{vector.suffix}", vector.native, *values)

    return _emitter(vector, emit)


@intrinsic
def floats(_: Any, value: Any) -> Any:
    """The scalar in every lane."""
    return _FLOATS(value), _emitter(_FLOATS, lambda _, spread: spread)


@intrinsic
def zeros_for(_: Any, array: Any) -> Any:
    """A vector of the kind that `load` gives for this array."""
    vector = _Vector(array.dtype)
    return vector(array), lambda *_: vector.native(None)


@intrinsic
def lanes_of(_: Any, array: Any) -> Any:
    """How many of its elements a vector holds, as a constant."""
    return types.intp(array), lambda *_: cgutils.intp_t(_Vector(array.dtype).lanes)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, fused where the CPU can."""
    vector = _reals_among(a, b, c)
    return vector(a, b, c), _llvm_function("fmuladd", vector)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _FLOATS(x), _llvm_function("sqrt", _FLOATS)


@intrinsic
def absolute(_: Any, x: Any) -> Any:
    vector = _reals_among(x)
    return vector(x), _llvm_function("fabs", vector)


@intrinsic
def where(_: Any, mask: Any, a: Any, b: Any) -> Any:
    vector = _FLOATS if mask.lanes == LANES else _SINGLES
    return vector(mask, a, b), _emitter(vector, lambda builder, *v: builder.select(*v))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes, from first to last."""

    def emit(builder: Any, vector: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        zero = ir.DoubleType()(0.0)
        return _call(builder, name, ir.DoubleType(), zero, vector)

    return types.float64(x), _emitter(_FLOATS, emit)


@intrinsic
def as_bits(_: Any, x: Any) -> Any:
    bits = _SINGLE_BITS if x == _SINGLES else _BITS
    return bits(x), _emitter(_reals_among(x), lambda builder, v: builder.bitcast(v, bits.native))


@intrinsic
def from_bits(_: Any, x: Any) -> Any:
    reals, bits = (_SINGLES, _SINGLE_BITS) if x == _SINGLE_BITS else (_FLOATS, _BITS)
    return reals(x), _emitter(bits, lambda builder, v: builder.bitcast(v, reals.native))


@intrinsic
def to_floats(_: Any, x: Any) -> Any:
    """The unsigned integers' values, rounded."""
    return _FLOATS(x), _emitter(_BITS, lambda builder, v: builder.uitofp(v, _FLOATS.native))


_INDEX = ir.IntType(32)


class _Access:
    """Code for reading or writing up to a vector of elements at (array, offset, count)."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        array, offset, count = signature.args[:3]
        data = context.make_array(array)(context, builder, values[0]).data
        self._builder = builder
        vector = _Vector(array.dtype)
        self.native = vector.native
        self.lanes = vector.lanes
        self.alignment = array.dtype.bitwidth // 8
        self._start = builder.gep(data, [context.cast(builder, values[1], offset, types.intp)])
        self.whole = builder.bitcast(self._start, self.native.as_pointer())
        self._count = context.cast(builder, values[2], count, types.int64)
        bits = _SINGLE_BITS if vector == _SINGLES else _BITS
        counts = _spread(context, builder, self._count, types.int64, bits)
        self._mask = builder.icmp_signed("<", bits.native(list(range(self.lanes))), counts)
        self._name = f"{vector.suffix}.p0"

    def element(self, lane: int) -> Any:
        return self._builder.gep(self._start, [_INDEX(lane)])

    def masked(self, action: str, *vector: Any) -> Any:
        """A load if no vector is given."""
        place = (self.whole, _INDEX(self.alignment), self._mask)
        values = (*vector, *place) if vector else (*place, self.native(None))
        returns = ir.VoidType() if vector else self.native
        return _call(self._builder, f"llvm.masked.{action}.{self._name}", returns, *values)

    def cases(self) -> Iterator[int | None]:
        """Opens a branch for each width that is accessed without a mask, and then one for None.

        A masked access to one or two elements would stall on its neighbours' stores. With AVX-512
        a mask otherwise costs less than the branch that avoids it.
        """
        builder = self._builder
        done = self._builder.append_basic_block("accessed")
        for width in (1, 2) if HAS_AVX512 else (self.lanes, 1, 2):
            relation = ">=" if width == self.lanes else "=="
            fits = builder.icmp_signed(relation, self._count, self._count.type(width))
            with builder.if_then(fits, likely=width == self.lanes):
                yield width
                builder.branch(done)
        yield None
        builder.branch(done)
        builder.position_at_end(done)


@intrinsic
def load(_: Any, array: Any, offset: Any, count: Any) -> Any:
    """The next `count` elements, as far as they fit, padded with zeros."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        access = _Access(context, builder, signature, values)
        slot = cgutils.alloca_once(builder, access.native)
        for width in access.cases():
            if width is None:
                vector = access.masked("load")
            elif width == access.lanes:
                vector = builder.load(access.whole, align=access.alignment)
            else:
                vector = access.native(None)
                for lane in range(width):
                    element = builder.load(access.element(lane))
                    vector = builder.insert_element(vector, element, _INDEX(lane))
            builder.store(vector, slot)
        return builder.load(slot)

    return _Vector(array.dtype)(array, offset, count), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, count: Any, vector: Any) -> Any:
    """Write the first `count` lanes, or all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        access = _Access(context, builder, signature, values)
        for width in access.cases():
            if width is None:
                access.masked("store", values[3])
            elif width == access.lanes:
                builder.store(values[3], access.whole, align=access.alignment)
            else:
                for lane in range(width):
                    element = builder.extract_element(values[3], _INDEX(lane))
                    builder.store(element, access.element(lane))
        return context.get_dummy_value()

    return types.void(array, offset, count, vector), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element into the second cache. It may lie beyond the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        place = builder.gep(data, [context.cast(builder, values[1], offset, types.intp)])
        to_read, locality, is_data = map(_INDEX, (0, 2, 1))
        address = builder.bitcast(place, cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, to_read, locality, is_data)
        return context.get_dummy_value()

    return types.void(array, offset), generate


class Span(NamedTuple):
    """An index for a vector of a row: matrix[i, Span(j, d − j)] is matrix[i, j : min(j + 8, d)]."""

    start: int
    left: int


def _is_row_and_span(index: Any) -> bool:
    last = index[1] if isinstance(index, types.BaseTuple) and len(index) == 2 else None
    return getattr(last, "instance_class", None) is Span


@overload(operator.getitem, jit_options={"forceinline": True})
def _read_span(matrix: Any, index: Any) -> Any:
    def read(matrix: Any, index: Any) -> Floats:
        return load(matrix, index[0] * matrix.shape[1] + index[1].start, index[1].left)

    return read if _is_row_and_span(index) else None


@overload(operator.setitem, jit_options={"forceinline": True})
def _write_span(matrix: Any, index: Any, vector: Any) -> Any:
    def write(matrix: Any, index: Any, vector: Any) -> None:
        store(matrix, index[0] * matrix.shape[1] + index[1].start, index[1].left, vector)

    return write if _is_row_and_span(index) else None
