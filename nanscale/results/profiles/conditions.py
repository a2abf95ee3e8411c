"""Conditions on single columns, of which rules and the decision tree are made."""

from dataclasses import dataclass
from functools import reduce

import numpy as np


@dataclass(frozen=True)
class Condition:
    """A condition on column `at`. A missing value never meets it."""

    at: int
    operator: str  # ">=", "<=", "in", or "wraps" for `value >= first or value <= last`.
    operands: tuple[float, ...]  # The limits, or the codes of levels.
    is_single: bool = False  # Whether the input holds the column as float32, and so compares it.

    def holds(self, by_column: np.ndarray) -> np.ndarray:
        """Test values of shape (n_columns, n_rows). Returns a mask of shape (n_rows,)."""
        return self.holds_for(by_column[self.at])

    def holds_for(self, numbers: np.ndarray) -> np.ndarray:
        """Test `numbers` from the condition's column. Returns a mask of their shape."""
        if self.operator == "in":
            return reduce(np.logical_or, (numbers == code for code in self.operands))
        limits = np.array(self.operands, np.float32 if self.is_single else np.float64)
        if self.operator == "wraps":
            return (numbers >= limits[0]) | (numbers <= limits[1])
        return numbers >= limits[0] if self.operator == ">=" else numbers <= limits[0]

    def codes_within(self, gap_codes: tuple[float, ...]) -> list[float]:
        """Return those of the numbers that stand for a gap which would pass the comparison."""
        return [code for code in gap_codes if self.holds_for(np.array(code))]


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits in (low, high], preferring the midpoint."""
    first = -int(np.floor(np.log10(max(abs(low), abs(high))))) - 1
    for digits in range(first, first + 17):
        near = [round(float(each), digits) for each in ((low + high) / 2, high)]
        # Single precision must tell it from `low` too, if that is how the column is stored.
        for number in near:
            if low < number <= high and (digits > first + 7 or number - low > 1e-7 * abs(low)):
                return number
    return float(high)


def number_literal(number: float) -> str:
    """Write a number as both Python and SQL read it, with all its digits."""
    return repr(number + 0).removesuffix(".0")
