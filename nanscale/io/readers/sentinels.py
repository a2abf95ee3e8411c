"""Notice numbers such as -999 that probably stand for a gap."""

import re
from collections.abc import Sequence

import numpy as np

from nanscale.errors import listed

SAMPLE_CELLS = 2**20

_NINES = re.compile(r"-?9{3,}(\.9+)?|-99(\.9+)?|-999\.25|-3276[78]|32767|65535|.*e\+[23]\d")
_ROUND = re.compile(r"-[1-9]0*|-?9+[78]?(\.9+)?|-?(7{2,}|8{2,})|255")
_LEAST_COUNT, _LEAST_SHARE = 3, 0.005
_FAR = 3  # In interquartile ranges of the other values.


def sample_step(n_rows: int, n_columns: int) -> int:
    """Every so many rows make a sample for `sentinel_notices`."""
    return max(1, n_rows * n_columns // SAMPLE_CELLS)


def sentinel_notices(sample: np.ndarray, names: Sequence[str]) -> tuple[str, ...]:
    """Warn of each value, such as -999, that is frequent and far from the rest of its column."""
    found: dict[str, list[str]] = {}
    if len(sample):
        for extremes in (np.fmin.reduce(sample), np.fmax.reduce(sample)):
            for name, column, value in zip(names, sample.T, extremes, strict=True):
                if _is_sentinel(text := str(value).removesuffix(".0"), value, column):
                    found.setdefault(text, []).append(name)
    return tuple(
        f"The value {text} lies far from the rest in {listed(columns)}, and is read as a number. "
        f"If it stands for a gap, give --na={text} (na_values=[{text}])."
        for text, columns in found.items()
    )


def _is_sentinel(text: str, value: float, column: np.ndarray) -> bool:
    is_notorious = bool(_NINES.fullmatch(text))
    if not (is_notorious or _ROUND.fullmatch(text)):
        return False
    rest = column[np.isfinite(column) & (column != value)].astype(np.float64)
    count = np.count_nonzero(column == value)
    is_frequent = count >= max(_LEAST_COUNT, _LEAST_SHARE * (count + len(rest)))
    if len(rest) < 2 or not (is_notorious or is_frequent):
        return False
    if value <= -9 and rest.min() >= 0:
        return True
    if not is_notorious and np.ptp(rest) == 0:  # Two codes, such as 1 and 9.
        return False
    low, high = np.quantile(rest, [0.25, 0.75])
    spread = high - low or np.ptp(rest) or abs(high) or 1
    distance = np.abs(rest - value).min()
    return bool(distance > _FAR * spread and (is_frequent or distance > np.ptp(rest)))
