"""How the user's own table holds a column, which a rule or SQL that runs on it must know."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from nanscale.io.column_kinds import Column

Spelling = str | float | bool


@dataclass(frozen=True)
class StoredForm:
    """What differs between a column in the input and its values in a block."""

    spellings: tuple[tuple[Spelling, ...], ...] = ()  # Of each level but the pool, exactly.
    is_padded: bool = False  # Whether text may have spaces around it that the spellings lack.
    dtype: Literal["float64", "float32", "decimal", "bool"] = "float64"  # Of a number.
    gap_codes: tuple[float, ...] = ()  # Numbers that stand for a missing value.

    @classmethod
    def of_numbers(cls, column: Column) -> "StoredForm | None":
        """Return the form of a column that holds numbers, or None if one of its levels is none."""
        values = [
            as_number(level) for level in column.levels[: len(column.levels) - column.has_pool]
        ]
        numbers = tuple((value,) for value in values if value is not None)
        return cls(numbers) if len(numbers) == len(values) else None


# Gives None for a column on which no simple condition selects the rows that its values would.
FindForms = Callable[[Sequence[Column]], list[StoredForm | None]]


def as_number(text: str) -> float | bool | None:
    """Return the truth value, integer or finite float that `text` spells, if any."""
    if (word := text.strip().lower()) in ("true", "false"):
        return word == "true"
    try:
        number = float(word)
    except ValueError:
        return None
    if number - number != 0 or "_" in word or not word.isascii():
        return None
    return int(word) if word.lstrip("+-").isdecimal() else number
