"""The step that replaces many numbers by their principal components, with gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.io.column_kinds import Column
from nanscale.kernels.columns import rescale
from nanscale.kernels.low_rank import scores_across_gaps
from nanscale.kernels.rows import pad_features
from nanscale.models.marginals import Marginals
from nanscale.models.preparation.base import Columns, Step
from nanscale.models.roles import ColumnRole

_CELLS_AT_ONCE = 2**17  # So that the float64 copies stay in the cache.
_FILLING_STEPS = 3  # Each shrinks the error in a row's gaps by about the share that is missing.
_ROUNDING = 1e-4  # An axis that is this much weaker than the first holds nothing else.
_POWER_STEPS, _SPARE_AXES = 3, 10  # Of the randomised singular value decomposition.


@dataclass(frozen=True)
class LowRankStep(Step):
    """The numbers become their scores on a few axes, and the size of what those leave unexplained.

    Correlated columns so count once. The other columns stay, and come first.
    """

    numbers: np.ndarray  # The positions of the columns that are replaced, shape (n_numbers,).
    center: np.ndarray  # Shape (n_numbers,),
    scale: np.ndarray  # and likewise.
    axes: np.ndarray  # Orthonormal, shape (n_numbers, rank).
    keeps_float32: bool = False  # Whether such rows are projected in their own type, for speed.

    @classmethod
    def fit(
        cls,
        rows: Block,
        marginals: Marginals,
        rng: np.random.Generator,
        scaling: str = "zscore",
        keeps_distances: bool = False,
    ) -> Self:
        """Find the principal axes of the scaled numbers, by filling the gaps from them in turn.

        It keeps the axes that stand out from noise, or with `keeps_distances` as many as it may.
        """
        numbers, embedding = marginals.schema.numbers, marginals.embedding(scaling)
        # On a shared scale, some columns vary much more than others.
        limit = thresholds.LOW_RANK_MAX_DEVIATIONS * np.maximum(marginals.std / embedding.scale, 1)
        filled = rows.values[:, numbers] - embedding.center
        filled /= embedding.scale
        is_gap = np.isnan(filled.clip(-limit, limit, out=filled))
        filled[is_gap] = 0
        roots = np.sqrt(rows.weighted(np.ones(len(rows))))[:, None]
        n_axes = min(thresholds.LOW_RANK_MAX + _SPARE_AXES, *filled.shape)
        axes = rng.normal(size=(len(numbers), n_axes))
        for _ in range(_POWER_STEPS + 2 * bool(is_gap.any())):
            weighted = filled if rows.weights is None else roots * filled
            sketch = np.linalg.qr(weighted @ axes)[0].T @ weighted
            _, strengths, directions = np.linalg.svd(sketch, full_matrices=False)
            axes = directions.T
            rank = _rank(strengths**2, float(np.sum(weighted**2)), filled.shape)
            np.copyto(filled, filled @ axes[:, :rank] @ directions[:rank], where=is_gap)
        if keeps_distances:
            n_real = np.count_nonzero(strengths > _ROUNDING * strengths[0])
            n_affordable = len(rows) // thresholds.REDUCTION_ROWS_PER_AXIS
            rank = max(rank, min(thresholds.LOW_RANK_MAX, int(n_real), n_affordable))
        axes = axes[:, :rank].copy()
        return cls(numbers, embedding.center, embedding.scale, axes, keeps_distances)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        n_others = values.shape[1] - len(self.numbers)
        result = np.empty((len(values), n_others + self.axes.shape[1] + 1), values.dtype)
        result[:, :n_others] = np.delete(values, self.numbers, axis=1)
        axes = self.axes.astype(values.dtype if self.keeps_float32 else np.float64, copy=False)
        padded, step = pad_features(self.axes), max(_CELLS_AT_ONCE // len(self.numbers), 48)
        for first in range(0, len(values), step):
            part = values[first : first + step]
            numbers = part.take(self.numbers, axis=1) if n_others else part
            result[first : first + step, n_others:] = self._scores(numbers, axes, padded)
        return result

    def _scores(self, numbers: np.ndarray, axes: np.ndarray, padded: np.ndarray) -> np.ndarray:
        """Return the scores and the residual's size, shape (n_rows, rank + 1).

        The step's axes come in the type in which rows are projected, and `padded` for the kernel.
        """
        scaled = rescale(numbers, self.center, 1 / self.scale, 0.0).astype(axes.dtype, copy=False)
        squares, observed = np.einsum("ij,ij->i", scaled, scaled), scaled @ axes
        scores, n_seen = scores_across_gaps(numbers, padded, observed, _FILLING_STEPS)
        unexplained = squares - np.einsum("ij,ij->i", scores, observed)
        # The cube root of a mean square is nearly normal (Wilson and Hilferty).
        residual = np.cbrt(np.maximum(unexplained, 0) / np.maximum(n_seen, 1))
        return np.where(n_seen[:, None] > 0, np.c_[scores, residual], np.nan)

    def invert(self, values: np.ndarray) -> np.ndarray:
        n_others = values.shape[1] - self.axes.shape[1] - 1
        result = np.empty((len(values), n_others + len(self.numbers)))
        result[:, np.delete(np.arange(result.shape[1]), self.numbers)] = values[:, :n_others]
        result[:, self.numbers] = values[:, n_others:-1] @ self.axes.T * self.scale + self.center
        return result

    def columns_after(self, columns: Columns) -> Columns:
        scores = (Column(f"principal component {at + 1}") for at in range(self.axes.shape[1]))
        return (*self._others(columns), *scores, Column("residual"))

    def roles_after(self, roles: Sequence[ColumnRole]) -> tuple[ColumnRole, ...]:
        """Return the roles of the new columns. The scores keep their relative sizes."""
        score = ColumnRole(is_measured=True, shared_scale="principal components")
        residual = ColumnRole(is_measured=True, min_spread=thresholds.LOW_RANK_MIN_RESIDUAL_SPREAD)
        return (*self._others(roles), *[score] * self.axes.shape[1], residual)

    def notes(self, columns: Columns) -> dict[str, str]:
        note = f"one of {len(self.numbers):,} in {self.axes.shape[1]} principal components"
        return {columns[at].name: note for at in self.numbers}

    def _others(self, by_column: Sequence) -> list:
        return [by_column[at] for at in np.delete(np.arange(len(by_column)), self.numbers).tolist()]


def _rank(variances: np.ndarray, total: float, shape: tuple[int, ...]) -> int:
    """Count the axes whose variance is beyond what noise gives (Marchenko and Pastur)."""
    n_rows, n_numbers = shape
    limit = min(
        thresholds.LOW_RANK_MAX, len(variances), n_rows // thresholds.LOW_RANK_ROWS_PER_AXIS
    )
    ranks = np.arange(max(limit, 1))
    left = total - np.cumsum(np.r_[0, variances])[ranks]
    noise = left / np.maximum((n_rows - ranks) * (n_numbers - ranks), 1)
    is_signal = variances[ranks] > np.maximum(
        noise * (n_rows**0.5 + n_numbers**0.5) ** 2, 1e-9 * total
    )
    return max(int(np.cumprod(is_signal).sum()), min(2, len(variances)))
