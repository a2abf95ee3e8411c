"""How an array's stored numbers become values and gaps. No other code unpacks or marks them."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.errors import InputError


@dataclass(frozen=True)
class Encoding:
    """`gaps` and `valid` speak of stored numbers. The default changes nothing but the type."""

    gaps: tuple[float, ...] = ()
    valid: tuple[float, float] | None = None  # Numbers beyond these limits are gaps.
    packing: tuple[float, float] | None = None  # A factor and an offset.
    stored_as: np.dtype | None = None  # The type of those numbers, if the array has another.
    is_unpacked: bool = False  # Whether xarray has applied the packing already.

    def dtype(self, of_array: np.dtype) -> np.dtype:
        """float32 for what is stored as that or a smaller float, and not packed; else float64."""
        if of_array.kind not in "biuf":
            raise InputError(
                f"Features must be real numbers, not {of_array}. Convert or exclude them."
            )
        types = [of_array] if self.stored_as is None else [of_array, self.stored_as]
        is_single = not self.packing and all(t.kind == "f" and t.itemsize <= 4 for t in types)
        return np.dtype(np.float32 if is_single else np.float64)

    def decode(self, array: np.ndarray) -> np.ndarray:
        """Floats, with NaN for gaps. It may be the array itself, which is never changed."""
        if self.is_unpacked:
            return self._decode_again(array)
        dtype = self.dtype(array.dtype)
        if self.stored_as is not None and array.dtype.kind in "iu":
            array = array.astype(self.stored_as, copy=False)  # The same bits, with another sign.
        values = array.astype(dtype, copy=False)
        if self.packing:
            values = values * self.packing[0] + self.packing[1]
        with np.errstate(over="ignore"):  # A marker beyond float32 matches no finite value.
            found = [array == marker for marker in self.gaps]
            found += [array < self.valid[0], array > self.valid[1]] if self.valid else []
        for is_gap in filter(np.any, found):
            values = np.where(is_gap, np.nan, values)
        return values

    def _decode_again(self, array: np.ndarray) -> np.ndarray:
        """From the stored numbers, which xarray's rounding leaves recognisable.

        A value that this packing cannot have given stays: xarray keeps the first file's packing
        for all that it joins.
        """
        assert self.packing is not None
        assert self.stored_as is not None
        (factor, offset), values = self.packing, array.astype(np.float64)
        with np.errstate(all="ignore"):
            numbers = (values - offset) / factor
            stored = (numbers if self.stored_as.kind == "f" else np.rint(numbers)).astype(
                self.stored_as
            )
            error = np.abs(stored.astype(np.float64) * factor + offset - values)
            rounding = 4 * np.finfo(array.dtype).eps * (np.abs(values) + abs(offset))
        decoded = replace(self, is_unpacked=False).decode(stored)
        return np.where(error <= rounding, decoded, Encoding(self.gaps).decode(array))
