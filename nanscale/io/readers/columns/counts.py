"""How often the common values of a column occur, in memory that does not grow with the others.

The counts are the mergeable summary of Misra and Gries: when it has too many values, all counts
fall by as much as removes the surplus. A value in more than one of `MOST_VALUES` rows survives,
however the rows are cut into parts, so counting the survivors again gives one answer.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.columns.values import Distinct
from nanscale.io.readers.contract import Part, StoredTable
from nanscale.io.request import Request

MOST_VALUES = 1000


@dataclass(frozen=True)
class ValueCounts:
    """For each key, the rows of each of its spellings."""

    spellings: Mapping[str, Counter[str]] = field(default_factory=dict)
    n_observed: int = 0
    is_complete: bool = True  # Whether it has every value.

    @classmethod
    def of(
        cls, array: Any, markers: GapMarkers, most: int, only: Collection[str] | None = None
    ) -> "ValueCounts":
        """Count the values of an array: at most `most` keys, or `only` the given ones."""
        distinct = Distinct.of(array, markers)
        counts = distinct.counts()
        n_observed, keys = int(counts.sum()), distinct.keys.fill_null("").dictionary_encode()
        if only is not None:
            is_wanted = pc.is_in(distinct.keys, pa.array(list(only), pa.string()))
            counts = counts * is_wanted.to_numpy(zero_copy_only=False)
        of_key = keys.indices.to_numpy()
        totals = np.bincount(of_key, counts).astype(np.int64)
        floor = _floor(totals, most)
        kept = np.flatnonzero((counts > 0) & (totals[of_key] > floor))
        texts = (text.take(kept).to_pylist() for text in (distinct.keys, distinct.spellings))
        spellings: dict[str, Counter[str]] = {}
        for key, spelling, count in zip(*texts, counts[kept].tolist(), strict=True):
            spellings.setdefault(key, Counter())[spelling] += count
        return cls(spellings, n_observed, only is None)._lowered(floor)

    def __add__(self, other: "ValueCounts") -> "ValueCounts":
        spellings = dict(self.spellings)
        for key, counts in other.spellings.items():
            spellings[key] = spellings[key] + counts if key in spellings else counts
        is_complete = self.is_complete and other.is_complete
        both = ValueCounts(spellings, self.n_observed + other.n_observed, is_complete)
        return both._lowered(_floor(np.array(list(both.counts.values())), MOST_VALUES))

    @property
    def counts(self) -> dict[str, int]:
        return {key: counts.total() for key, counts in self.spellings.items()}

    def spelling(self, key: str) -> str:
        """The commonest."""
        return min(self.spellings[key].items(), key=lambda pair: (-pair[1], pair[0]))[0]

    def _lowered(self, floor: int) -> "ValueCounts":
        if not floor:
            return self
        left = {key: count - floor for key, count in self.counts.items() if count > floor}
        spellings = {key: Counter({self.spelling(key): count}) for key, count in left.items()}
        return ValueCounts(spellings, self.n_observed, is_complete=False)


def _floor(counts: np.ndarray, most: int) -> int:
    return int(np.partition(counts, -most - 1)[-most - 1]) if len(counts) > most else 0


def count_values(
    stored: StoredTable, names: Sequence[str], request: Request
) -> dict[str, ValueCounts]:
    """One pass over these columns, and a second over those with very many values.

    Such a column gets the exact counts of the values in more than one of
    `MOST_VALUES` rows, and no others.
    """
    counted = _count_parts(stored, dict.fromkeys(names), request)
    survivors = {name: set(t.spellings) for name, t in counted.items() if not t.is_complete}
    for name, seen in _count_parts(stored, survivors, request).items():
        common = [key for key, n in seen.counts.items() if n * MOST_VALUES > seen.n_observed]
        counted[name] = replace(seen, spellings={key: seen.spellings[key] for key in common})
    return counted


def _count_parts(
    stored: StoredTable, wanted: Mapping[str, Collection[str] | None], request: Request
) -> dict[str, ValueCounts]:
    totals = [ValueCounts()] * len(wanted)
    if wanted:
        for counted in stored.of_each_part(partial(_count_part, wanted, request.markers), request):
            totals = [total + seen for total, seen in zip(totals, counted, strict=True)]
    return dict(zip(wanted, totals, strict=True))


def _count_part(
    wanted: Mapping[str, Collection[str] | None], markers: GapMarkers, part: Part
) -> list[ValueCounts]:
    totals = [ValueCounts()] * len(wanted)
    for batch in part.batches(list(wanted)):
        totals = [
            total + ValueCounts.of(array, markers, MOST_VALUES, only)
            for total, array, only in zip(totals, batch, wanted.values(), strict=True)
        ]
    return totals
