"""Tell whether one trait of a cluster only restates another."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from nanscale.io.profile import ratio
from nanscale.results.profiles.rows import LabelledRows

_ROWS_COMPARED, _MIN_ROWS_OF_A_CLUSTER, _MIN_ROWS = 4000, 20, 30
_WITHIN_CLUSTERS, _OVERALL = 0.8, 0.95  # The correlations from which two traits are one.


class Topic(NamedTuple):
    """What a trait is about: a numeric column, or whether a column has one of some levels."""

    at: int
    codes: tuple[int, ...] = ()


class Redundancy:
    """Compares topics by their rank correlation.

    Any two columns that set a cluster apart are correlated through it. So what counts is their
    correlation within the clusters, unless they are all but equal in every row.
    """

    def __init__(self, rows: LabelledRows) -> None:
        k = int(rows.labels.max(initial=0)) + 1
        self._rows = rows.thinned(max(_ROWS_COMPARED // k, _MIN_ROWS_OF_A_CLUSTER))
        self._scores: dict[Topic, np.ndarray] = {}
        self._answers: dict[frozenset[Topic], bool] = {}

    def restates(self, topic: Topic, others: Iterable[Topic]) -> bool:
        """Return whether `topic` says nearly the same as one of the `others`."""
        for other in others:
            if (pair := frozenset((topic, other))) not in self._answers:
                self._answers[pair] = self._are_alike(topic, other)
            if self._answers[pair]:
                return True
        return False

    def _are_alike(self, *topics: Topic) -> bool:
        scores = np.array([self._score(topic) for topic in topics])
        is_seen = ~np.isnan(scores).any(axis=0)
        if np.count_nonzero(is_seen) < _MIN_ROWS:
            return False
        scores, labels = scores[:, is_seen], self._rows.labels[is_seen]
        within, overall = (_correlation(scores, groups) for groups in (labels, 0 * labels))
        are_levels = all(topic.codes for topic in topics)
        return within >= _WITHIN_CLUSTERS or (are_levels and overall >= _OVERALL)

    def _score(self, topic: Topic) -> np.ndarray:
        """Return each row's rank, or 1 and 0 for having the levels or not. NaN for a gap."""
        if topic not in self._scores:
            values = pd.Series(self._rows.values[:, topic.at])
            found = values.isin(topic.codes).astype(float) if topic.codes else values.rank()
            self._scores[topic] = found.mask(values.isna()).to_numpy()
        return self._scores[topic]


def _correlation(scores: np.ndarray, groups: np.ndarray) -> float:
    """Return the absolute correlation of `scores` (2, n_rows) about the means of their groups."""
    sizes = np.bincount(groups)
    a, b = (each - ratio(np.bincount(groups, each), sizes)[groups] for each in scores)
    return float(ratio(np.abs(np.sum(a * b)), np.sqrt(np.sum(a * a) * np.sum(b * b))))
