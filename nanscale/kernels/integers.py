"""The vector operations of the screen. A 32-bit lane holds two 16-bit cells of one row."""

from typing import Any

from llvmlite import ir
from numba.core import types

from nanscale.kernels.vectors import CPU_FEATURES, Vector, call, emit, intrinsic, symbol

GAP = -(2**15)
_I16, _I32 = ir.IntType(16), ir.IntType(32)
_PAIR_PRODUCTS = (
    ("+avx512bw", 32, "llvm.x86.avx512.pmaddw.d.512"),
    ("+avx2", 16, "llvm.x86.avx2.pmadd.wd"),
)


def _cells(builder: Any, pairs: Any) -> Any:
    return builder.bitcast(pairs, ir.VectorType(_I16, 2 * pairs.type.count))


def _mix(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(lanes))


def _cell_by_cell(name: str) -> Any:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(builder: Any, kind: Any, *both: Any) -> Any:
            cells = [_cells(builder, each) for each in both]
            found = call(builder, symbol(name, cells[0].type), cells[0].type, *cells)
            return builder.bitcast(found, kind)

        return emit(a(a, a), build)

    return apply


saturated_difference = _cell_by_cell("ssub.sat")
least_cells = _cell_by_cell("smin")
greatest_cells = _cell_by_cell("smax")
least_unsigned_cells = _cell_by_cell("umin")


def _pair_products(builder: Any, a: Any, b: Any) -> Any:
    """Multiply cell by cell, and add each pair. LLVM does not always find x86's way by itself."""
    count = a.type.count
    for feature, width, name in _PAIR_PRODUCTS:
        if feature in CPU_FEATURES and count % width == 0:
            parts = []
            for first in range(0, count, width):
                both = (_mix(builder, x, x, list(range(first, first + width))) for x in (a, b))
                parts.append(call(builder, name, ir.VectorType(_I32, width // 2), *both))
            while len(parts) > 1:
                lanes = list(range(2 * parts[0].type.count))
                parts = [
                    _mix(builder, parts[at], parts[at + 1], lanes) for at in range(0, len(parts), 2)
                ]
            return parts[0]
    products = builder.mul(*(builder.sext(each, ir.VectorType(_I32, count)) for each in (a, b)))
    halves = (_mix(builder, products, products, list(range(at, count, 2))) for at in (0, 1))
    return builder.add(*halves)


@intrinsic
def sum_of_squares(_: Any, pairs: Any) -> Any:
    """Of each lane's two cells, modulo 2³²."""

    def build(builder: Any, _: Any, value: Any) -> Any:
        cells = _cells(builder, value)
        return _pair_products(builder, cells, cells)

    return emit(pairs(pairs), build)


@intrinsic
def sum_of_sizes(_: Any, pairs: Any) -> Any:
    """Of each lane's two cells, without their signs."""

    def build(builder: Any, _: Any, value: Any) -> Any:
        cells = _cells(builder, value)
        sizes = call(builder, symbol("abs", cells.type), cells.type, cells, ir.IntType(1)(0))
        return _pair_products(builder, sizes, cells.type([1] * cells.type.count))

    return emit(pairs(pairs), build)


@intrinsic
def half_as_float(_: Any, sums: Any) -> Any:
    """Half of each unsigned lane, rounded down, as float32."""
    return emit(
        Vector(types.float32, sums.lanes)(sums),
        lambda builder, kind, x: builder.sitofp(builder.lshr(x, x.type([1] * kind.count)), kind),
    )


@intrinsic
def pairs_by_row(_: Any, strips: Any) -> Any:
    """Turn eight rows' strips of float32 within ±2¹⁵ into four vectors, with a row to a lane."""

    def build(builder: Any, result: Any, rows: Any) -> Any:
        whole = [
            builder.fptosi(builder.extract_value(rows, at), ir.VectorType(_I32, 8))
            for at in range(8)
        ]
        a, b, c, d = (_narrowed(builder, whole[at], whole[at + 4]) for at in range(4))
        low, high = [0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15]
        found = result(None)
        for at, half in enumerate((low, high)):
            ab, cd = _mix(builder, a, b, half), _mix(builder, c, d, half)
            found = builder.insert_value(
                found, _mix(builder, ab, cd, [0, 1, 8, 9, 4, 5, 12, 13]), 2 * at
            )
            found = builder.insert_value(
                found, _mix(builder, ab, cd, [2, 3, 10, 11, 6, 7, 14, 15]), 2 * at + 1
            )
        return found

    return emit(types.UniTuple(Vector(types.int32, 8), 4)(strips), build)


def _narrowed(builder: Any, first: Any, second: Any) -> Any:
    """Limits that the values keep anyway let LLVM pack them in one instruction."""
    both = _mix(builder, first, second, list(range(16)))
    for name, limit in (("smax", GAP), ("smin", -GAP - 1)):
        both = call(builder, symbol(name, both.type), both.type, both, both.type([limit] * 16))
    return builder.bitcast(builder.trunc(both, ir.VectorType(_I16, 16)), ir.VectorType(_I32, 8))
