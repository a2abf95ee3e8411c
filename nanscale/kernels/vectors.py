"""SIMD vectors as numba values, so that kernels choose their registers themselves.

LLVM splits a vector that is wider than the CPU's registers, so the code runs on any target.
Offsets count elements of a C-contiguous array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from nanscale.kernels.processors import CPU_FEATURES

intrinsic: Any = numba.extending.intrinsic
_I32 = ir.IntType(32)

# 32-bit lanes in a register. NEON has twice AVX2's registers at half the width: two act as one.
LANES = 16 if "+avx512bw" in CPU_FEATURES else 8


class Vector(types.Type):
    """The numba type of `lanes` numbers of one `dtype`."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(name=f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _count(lanes: Any) -> int:
    """Lanes are given as a constant, or as a vector that has as many."""
    return int(lanes.lanes if isinstance(lanes, Vector) else lanes.literal_value)


def emit(signature: Any, build: Callable[..., Any]) -> Any:
    """An intrinsic's answer: `build(builder, LLVM type of the result, *arguments)` is its code."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        unpacked = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        return build(builder, context.get_value_type(signature.return_type), *unpacked)

    return signature, generate


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    prototype = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), arguments)


def symbol(name: str, vector: Any) -> str:
    """The full name of such a function, for this type of vector."""
    return f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"


def _address(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(lanes))


def _splat(builder: Any, vector: Any, value: Any) -> Any:
    return _shuffle(
        builder, builder.insert_element(vector(None), value, _I32(0)), [0] * vector.count
    )


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """`value` in every lane."""
    return emit(
        Vector(value, _count(lanes))(value, lanes),
        lambda builder, vector, value, _: _splat(builder, vector, value),
    )


@intrinsic
def two_registers(_: Any, array: Any) -> Any:
    """As many zeros of an array's dtype as fill them."""
    vector = Vector(array.dtype, 64 * LANES // array.dtype.bitwidth)
    return emit(vector(array), lambda builder, kind, _: kind(None))


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`array.flat[offset : offset + lanes]`."""
    return emit(
        Vector(array.dtype, _count(lanes))(array, types.intp, lanes),
        lambda builder, vector, data, offset, _: builder.load(
            _address(builder, data, offset, vector), align=1
        ),
    )


@intrinsic(prefer_literal=True)
def load_first(_: Any, array: Any, offset: Any, count: Any, lanes: Any) -> Any:
    """Like `load`, but lanes from `count` on are NaN and their memory is not touched."""

    def build(builder: Any, vector: Any, data: Any, offset: Any, count: Any, _: Any) -> Any:
        indices = ir.VectorType(_I32, vector.count)
        wanted = builder.icmp_signed(
            "<", indices(list(range(vector.count))), _splat(builder, indices, count)
        )
        address = _address(builder, data, offset, vector)
        name = symbol("masked.load", vector) + ".p0"
        return call(builder, name, vector, address, _I32(1), wanted, vector(float("nan")))

    result = Vector(array.dtype, _count(lanes))
    return emit(result(array, types.intp, types.int32, lanes), build)


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """`array.flat[offset : offset + lanes] = vector`."""

    def build(builder: Any, nothing: Any, data: Any, offset: Any, value: Any) -> Any:
        builder.store(value, _address(builder, data, offset, value.type), align=1)
        return nothing(None)

    return emit(types.none(array, types.intp, Vector(array.dtype, vector.lanes)), build)


def line_access(lanes: int) -> tuple[Any, Any, Any]:
    """For float64 arrays whose lines have so many lanes: `get`, `put`, and a `splat` to match."""
    vector = Vector(types.float64, lanes)
    kind = ir.VectorType(ir.DoubleType(), lanes)

    def address(builder: Any, data: Any, line: Any) -> Any:
        return _address(builder, data, builder.mul(line, line.type(lanes)), kind)

    @intrinsic
    def get(_: Any, array: Any, line: Any) -> Any:
        return emit(
            vector(array, types.intp),
            lambda builder, _, data, line: builder.load(address(builder, data, line), align=1),
        )

    @intrinsic
    def put(_: Any, array: Any, line: Any, value: Any) -> Any:
        def build(builder: Any, nothing: Any, data: Any, line: Any, value: Any) -> Any:
            builder.store(value, address(builder, data, line), align=1)
            return nothing(None)

        return emit(types.none(array, types.intp, vector), build)

    @intrinsic
    def every(_: Any, value: Any) -> Any:
        return emit(vector(types.float64), _splat)

    return get, put, every


def _converter(dtype: Any, instruction: str) -> Any:
    @intrinsic
    def convert(_: Any, vector: Any) -> Any:
        return emit(
            Vector(dtype, vector.lanes)(vector),
            lambda builder, result, value: getattr(builder, instruction)(value, result),
        )

    return convert


to_float64 = _converter(types.float64, "fpext")
to_float32 = _converter(types.float32, "fptrunc")
bits_of = _converter(types.int32, "bitcast")


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring `array.flat[offset]` into the cache. It need not exist."""

    def build(builder: Any, nothing: Any, data: Any, offset: Any) -> Any:
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))
        return nothing(None)

    return emit(types.none(array, types.intp), build)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, in one instruction where the CPU has it."""
    return emit(
        a(a, a, a), lambda builder, kind, *abc: call(builder, symbol("fmuladd", kind), kind, *abc)
    )


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    """The lanes without their signs."""
    return emit(
        vector(vector), lambda builder, kind, x: call(builder, symbol("fabs", kind), kind, x)
    )


@intrinsic
def where_observed(_: Any, probe: Any, vector: Any) -> Any:
    """`vector`, with 0 in the lanes where `probe` is NaN."""
    return emit(
        vector(probe, vector),
        lambda builder, kind, probe, value: builder.select(
            builder.fcmp_ordered("ord", probe, probe), value, kind(None)
        ),
    )


@intrinsic
def where_less(_: Any, a: Any, b: Any, vector: Any) -> Any:
    """`vector` in the lanes where `a < b`, and NaN in the others."""
    return emit(
        vector(a, a, vector),
        lambda builder, kind, a, b, value: builder.select(
            builder.fcmp_ordered("<", a, b), value, kind(float("nan"))
        ),
    )


def _lane_test(test: Callable[[Any, Any], Any]) -> Any:
    """An intrinsic that gives an integer whose bit i is set where lane i passes the test."""

    @intrinsic
    def bits(_: Any, vector: Any) -> Any:
        def build(builder: Any, integer: Any, value: Any) -> Any:
            passed = builder.bitcast(test(builder, value), ir.IntType(vector.lanes))
            return builder.zext(passed, integer)

        return emit(types.intp(vector), build)

    return bits


gap_bits = _lane_test(lambda builder, x: builder.fcmp_unordered("uno", x, x))
not_positive_bits = _lane_test(lambda builder, x: builder.fcmp_unordered("<=", x, x.type(None)))


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """How many bits of an integer are set."""
    return emit(bits(bits), lambda builder, _, value: builder.ctpop(value))


def _pick(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    is_integer = isinstance(a.type.element, ir.IntType)
    compare = builder.icmp_signed if is_integer else builder.fcmp_ordered
    return builder.select(compare(comparison, a, b), a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller of each pair of lanes; `b` where `a` is NaN."""
    return emit(a(a, a), lambda builder, _, a, b: _pick(builder, "<", a, b))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger of each pair of lanes; `b` where `a` is NaN."""
    return emit(a(a, a), lambda builder, _, a, b: _pick(builder, ">", a, b))


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a float vector's lanes, added in halves."""

    def build(builder: Any, _: Any, value: Any) -> Any:
        while (count := value.type.count) > 1:
            lanes = list(range(count))
            halves = lanes[: count // 2], lanes[count // 2 :]
            value = builder.fadd(*(_shuffle(builder, value, half) for half in halves))
        return builder.extract_element(value, _I32(0))

    return emit(vector.dtype(vector), build)


def _define(operation: Any, for_floats: str | None, for_integers: str) -> None:
    """As one instruction. An `overload` would be a function to compile for each type of vector."""

    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(operation, Vector, Vector)
    def build(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        instruction = for_floats if signature.return_type.is_float else for_integers
        return getattr(builder, str(instruction))(*arguments)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.and_, None, "and_")
_define(operator.or_, None, "or_")
