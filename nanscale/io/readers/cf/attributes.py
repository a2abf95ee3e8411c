"""From a variable's attributes, and the caller's `na_values`, to its `Encoding`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nanscale.io.encoding import Encoding

GAP_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "fill_value")
RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
PACKING_ATTRIBUTES = ("scale_factor", "add_offset")
ENCODING_ATTRIBUTES = (*GAP_ATTRIBUTES, *RANGE_ATTRIBUTES, *PACKING_ATTRIBUTES, "_Unsigned")

# What the NetCDF library leaves in cells that nobody wrote. Any byte may be a value.
_NETCDF_FILLS = {
    **dict.fromkeys(["f4", "f8"], 9.969209968386869e36),
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}
_LAST_DIGITS = 1e-3  # So that -3.4e38 marks -3.4028235e38, the least float32.
_MARKER_DIGITS = 1e-5  # How closely a marker must name an unpacked value: factors may be float32.


def encoding_of(
    attributes: Mapping[str, Any],
    dtype: np.dtype,
    markers: Sequence[float] = (),
    applied: Mapping[str, Any] | None = None,
) -> Encoding:
    """For an array of `dtype`. `applied` is xarray's `encoding`: what it has undone already.

    A marker stands for a stored number, and for an unpacked value.
    """
    applied = applied or {}
    if dtype.kind not in "iuf":
        return Encoding(tuple(markers))
    both = {**applied, **attributes}
    stored_as = _stored_type(applied.get("dtype") if dtype.kind == "f" else None, dtype, both)
    packing = _packing(attributes)
    is_unpacked = packing is None and dtype.kind == "f" and _packing(applied) is not None
    packing = _packing(applied) if is_unpacked else packing

    def as_stored(number: float) -> float:
        return _in_type(number, stored_as, "_Unsigned" in both)

    declared = [n for key in GAP_ATTRIBUTES for n in numbers_in(attributes.get(key))]
    declared += [  # xarray misses a marker that is not written in the variable's own type.
        number
        for key in GAP_ATTRIBUTES
        for number in numbers_in(applied.get(key))
        if as_stored(number) != number or isinstance(applied[key], str)
    ]
    gaps = [as_stored(number) for number in (*declared, *markers) if number == number]
    if stored_as.kind == "f" and stored_as.itemsize >= 4:
        most = float(np.finfo(stored_as).max)
        gaps += [math.copysign(most, n) for n in gaps if abs(abs(n) / most - 1) < _LAST_DIGITS]
    gaps += [n for marker in markers if packing for n in _packed(marker, packing, stored_as)]
    return Encoding(
        tuple(dict.fromkeys(gaps)),
        _valid_range(attributes, stored_as, packing, "_Unsigned" in both),
        packing,
        stored_as if is_unpacked or stored_as != dtype else None,
        is_unpacked,
    )


def with_zeros(encoding: Encoding) -> Encoding:
    """Return the encoding without 0 as a gap marker. In a mask or weights, 0 is a real value."""
    return replace(encoding, gaps=tuple(marker for marker in encoding.gaps if marker != 0))


def marker_notices(name: str, encoding: Encoding, markers: Sequence[float]) -> list[str]:
    """Warn of gap markers that may name an ordinary value of a variable packed with an offset."""
    if not (encoding.packing and encoding.packing[1]):
        return []
    factor, offset = encoding.packing
    return [
        f"{name} is packed, so --na={marker:g} (na_values) also marks the stored number "
        f"{marker:g}, which stands for {marker * factor + offset:g}. If that is a real value, "
        "give a mask instead."
        for marker in markers
        if float(marker).is_integer()
    ]


def netcdf_fill(attributes: Mapping[str, Any], dtype: np.dtype) -> dict[str, Any]:
    """The attribute that NetCDF implies for a variable that has no `_FillValue`."""
    fill = _NETCDF_FILLS.get(f"{dtype.kind}{dtype.itemsize}")
    if fill is None or "_FillValue" in attributes or "_Unsigned" in attributes:
        return {}
    return {"_FillValue": dtype.type(fill)}


def numbers_in(attribute: Any) -> list[float]:
    """Return the numbers in an attribute, which may be text. Whole types give `int`."""
    if isinstance(attribute, bytes | str):
        text = attribute if isinstance(attribute, str) else attribute.decode(errors="replace")
        words = re.findall(r"[^\s,;(){}\[\]]+", text)
        try:
            return [int(word) if word.lstrip("+-").isdecimal() else float(word) for word in words]
        except ValueError:
            return []
    if isinstance(attribute, list | tuple):
        return [number for item in attribute for number in numbers_in(item)]
    numbers = np.ravel(attribute)
    return numbers.tolist() if numbers.dtype.kind in "iuf" else []


def _stored_type(declared: Any, dtype: np.dtype, attributes: Mapping[str, Any]) -> np.dtype:
    stored = dtype if declared is None or np.dtype(declared).kind not in "iuf" else declared
    stored = np.dtype(stored)
    unsigned = attributes.get("_Unsigned")
    unsigned = unsigned.decode(errors="replace") if isinstance(unsigned, bytes) else str(unsigned)
    kind = {"true": "u", "false": "i"}.get(unsigned.lower())
    return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored


def _packing(attributes: Mapping[str, Any]) -> tuple[float, float] | None:
    factor = (numbers_in(attributes.get("scale_factor")) or [1])[0]
    offset = (numbers_in(attributes.get("add_offset")) or [0])[0]
    return None if (factor, offset) == (1, 0) else (float(factor), float(offset))


def _in_type(number: float, stored_as: np.dtype, has_other_sign: bool) -> float:
    """Return the value that a writer stores for this number in the type `stored_as`."""
    if stored_as.kind == "f":
        with np.errstate(over="ignore"):
            rounded = float(stored_as.type(number))
        return rounded if np.isfinite(rounded) else number
    span, least = 2 ** (8 * stored_as.itemsize), int(np.iinfo(stored_as).min)
    wraps = has_other_sign and -span // 2 <= number < span
    return (number - least) % span + least if wraps else number


def _packed(value: float, packing: tuple[float, float], stored_as: np.dtype) -> list[float]:
    """The stored numbers that stand for a value."""
    factor, offset = packing
    if not (factor and np.isfinite(number := (value - offset) / factor)):
        return []
    if stored_as.kind == "f":
        near = stored_as.type(_in_type(number, stored_as, False))
        return [float(near), *(float(np.nextafter(near, end)) for end in (-np.inf, np.inf))]
    error = abs(round(number) * factor + offset - value)
    return [round(number)] if error <= _MARKER_DIGITS * max(abs(value), abs(offset)) else []


def _valid_range(
    attributes: Mapping[str, Any],
    stored_as: np.dtype,
    packing: tuple[float, float] | None,
    has_other_sign: bool,
) -> tuple[float, float] | None:
    """Return the valid range as stored numbers, or None if there is none."""
    given = numbers_in(attributes.get("valid_range"))
    if len(given) != 2:
        given = [
            (numbers_in(attributes.get("valid_min")) or [-np.inf])[0],
            (numbers_in(attributes.get("valid_max")) or [np.inf])[0],
        ]
    finite = [limit for limit in given if np.isfinite(limit)]
    low, high = (_in_type(limit, stored_as, has_other_sign) for limit in given)
    if given[0] < given[1] and not low < high:  # Such as -100 to 100 on unsigned bytes.
        low, high = given
    if not (finite and low < high):
        return None
    is_whole = stored_as.kind != "f"
    if not (packing and packing[0]) or (is_whole and all(isinstance(n, int) for n in finite)):
        return low, high
    # Writers disagree on whether limits that are floats are packed. A gap is beyond them both ways.
    first, last = sorted((limit - packing[1]) / packing[0] for limit in given)
    first, last = first - is_whole / 2, last + is_whole / 2
    if is_whole and not all(float(limit).is_integer() for limit in finite):
        return first, last
    return min(low, first), max(high, last)
