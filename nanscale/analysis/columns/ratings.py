"""Find ratings that were given on one scale, so that all of them can be treated alike."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.io.column_kinds import Column
from nanscale.methods.power_transform import fit_power
from nanscale.models.preparation.power import PowerStep


def find_rating_scales(values: np.ndarray, columns: Sequence[Column]) -> dict[int, str]:
    """Return the name of each rating's scale, such as "1 to 5", by the position of its column."""
    return _numbered_scales(values, columns) | _worded_scales(columns)


def common_power_step(
    rows: Block, scales: Sequence[str | None], thins: bool = False
) -> PowerStep | None:
    """Fit one power transform to each scale whose answers, taken together, are skewed.

    `scales` names the scale of each column of `rows`, if it has one. With `thins`, a scale of
    very many values is fitted on some of the rows.
    """
    transforms = {}
    for scale in set(scales) - {None}:
        answers = rows.values[:, [each == scale for each in scales]]
        step = answers.size // thresholds.COMMON_POWER_MAX_CELLS + 1 if thins else 1
        answers, weights = answers[::step], rows.weighted(np.ones(len(rows)))[::step]
        transforms[scale] = fit_power(answers.ravel(), np.repeat(weights, answers.shape[1]))
    return PowerStep(tuple(map(transforms.get, scales))) if any(transforms.values()) else None


def _numbered_scales(values: np.ndarray, columns: Sequence[Column]) -> dict[int, str]:
    """Find the columns of small whole numbers that have the same ends."""
    answers = {}
    spans = np.fmax.reduce(values) - np.fmin.reduce(values)
    for at in np.flatnonzero((spans >= 2) & (spans <= thresholds.RATING_MAX_STEPS)).tolist():
        seen, column = values[~np.isnan(values[:, at]), at], columns[at]
        if column.kind == "number" and not column.period and (seen == seen.round()).all():
            answers[at] = seen
    ends = Counter((int(seen.min()), int(seen.max())) for seen in answers.values())
    scales: dict[int, str] = {}
    for (low, high), n_columns in ends.most_common():
        if n_columns >= thresholds.RATING_MIN_COLUMNS and low <= 1:
            name = f"{low} to {high}"
            scales = {at: name for at, seen in answers.items() if _fits(seen, low, high)} | scales
    return scales


def _fits(seen: np.ndarray, low: int, high: int) -> bool:
    """Return whether the answers reach each end of a scale, or thin out before it."""
    return low <= seen.min() <= seen.max() <= high and all(
        own == end or np.mean(seen == own) <= thresholds.RATING_MAX_SHARE_AT_SHORT_END
        for own, end in ((seen.min(), low), (seen.max(), high))
    )


def _worded_scales(columns: Sequence[Column]) -> dict[int, str]:
    """Find the ordinals that have the same levels, or some of them."""
    ordinals = {at: each.levels for at, each in enumerate(columns) if each.kind == "ordinal"}
    scales: dict[int, str] = {}
    for levels in sorted(dict.fromkeys(ordinals.values()), key=len, reverse=True):
        own = [at for at in ordinals if at not in scales and set(ordinals[at]) <= set(levels)]
        if len(own) >= thresholds.RATING_MIN_COLUMNS:
            scales |= dict.fromkeys(own, " < ".join(levels))
    return scales
