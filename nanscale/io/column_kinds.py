"""What kind of thing a column of the input holds."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

Kind = Literal["number", "flag", "category", "ordinal", "id", "date", "text"]

# The reasons for a kind that code acts on. `Column.why` words them for the user, and may change.
Reason = Literal["mixed_with_words", "mostly_distinct"]

MOST_LEVELS = 50  # Of a category, with its pool.
POOL = "(other)"
# The code of a category that is none of a column's levels. It is a gap to every method, and only
# its sign tells it from the column's true gaps, which the readers all write as a positive NaN.
UNSEEN = float(np.copysign(np.nan, -1))


def is_unseen(codes: np.ndarray) -> np.ndarray:
    """Return where the codes of a column with levels are `UNSEEN`."""
    return np.isnan(codes) & np.signbit(codes)


@dataclass(frozen=True)
class Column:
    """A column of the input, as it was understood.

    Blocks hold only numbers. For a column with `levels`, the value i stands for `levels[i]`.
    """

    name: str
    kind: Kind = "number"
    why: str = ""  # The reason for the kind, in the user's terms.
    levels: tuple[str, ...] = ()  # Of a flag, a category or an ordinal, as the user spells them.
    has_pool: bool = False  # Whether the last level stands for all the rare categories.
    reason: Reason | None = field(default=None, compare=False)
    question: str = ""  # The variable label of a survey file.
    period: float | None = None  # Of a cyclic number, such as 24 for the hour of the day.

    @property
    def can_be_feature(self) -> bool:
        return self.kind not in ("id", "date", "text")
