"""The parameters of a mixture, and what they say about rows."""

import hashlib
from dataclasses import astuple, dataclass, replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.caching import cached_property
from nanscale.kernels.mixture import Densities, RowScores, score_rows
from nanscale.models.schema import Schema

_LOG_ZERO = -1e300  # The log mixing weight of a background that takes no rows.


@dataclass(frozen=True)
class Background:
    """The component that takes up outliers: flat in each number, with the overall level shares.

    It has no bounds, so that no row is too far out for it (Hennig's improper noise component).
    """

    weight: float  # Its mixing weight.
    widths: np.ndarray  # One over its density in each number, shape (n_numbers,).
    level_shares: np.ndarray  # Shape (n_all_levels,).


@dataclass(frozen=True)
class MixtureParameters:
    """Each component is a Gaussian of the numbers times a distribution for each category."""

    schema: Schema
    weights: np.ndarray  # The mixing weights, shape (n_components,). They sum to 1.
    means: np.ndarray  # Shape (n_components, n_numbers).
    covariances: np.ndarray  # That shape if diagonal, else (n_components, n_numbers, n_numbers).
    level_shares: np.ndarray  # Shape (n_components, n_all_levels).
    background: Background

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.ndim == 2

    @property
    def variances(self) -> np.ndarray:
        """The diagonals of the covariances, shape (n_components, n_numbers)."""
        return self.covariances if self.is_diagonal else np.einsum("kii->ki", self.covariances)

    @property
    def matrices(self) -> np.ndarray:
        """The covariances as matrices, shape (n_components, n_numbers, n_numbers)."""
        if self.is_diagonal:
            return self.covariances[:, :, None] * np.eye(self.means.shape[1])
        return self.covariances

    def select(self, chosen: np.ndarray) -> "MixtureParameters":
        """Return these components in this order, with mixing weights that sum to 1."""
        return replace(
            self,
            weights=self.weights[chosen] / self.weights[chosen].sum(),
            means=self.means[chosen],
            covariances=self.covariances[chosen],
            level_shares=self.level_shares[chosen],
        )

    def digest(self) -> bytes:
        """Return a hash of all values. Equal parameters of one schema have the same."""
        own = self.weights, self.means, self.covariances, self.level_shares
        arrays = map(np.ascontiguousarray, (*own, *astuple(self.background)))
        return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).digest()

    def modes(self) -> np.ndarray:
        """Return each component's means and commonest levels, shape (n_components, n_columns)."""
        modes = np.empty((len(self), len(self.schema)))
        modes[:, self.schema.numbers] = self.means
        by_category = self.schema.by_category(self.level_shares)
        for column, shares in zip(self.schema.categories, by_category, strict=True):
            modes[:, column] = shares.argmax(axis=1)
        return modes

    @cached_property
    def densities(self) -> Densities:
        """The parameters in the form that the kernel takes."""
        schema, background = self.schema, self.background
        log_weights = np.log(self.weights * (1 - background.weight))
        return Densities.of(
            (schema.numbers, schema.categories, schema.first_levels),
            np.append(log_weights, np.log(background.weight) if background.weight else _LOG_ZERO),
            self.means,
            self.covariances,
            background.widths,
            np.vstack([self.level_shares, background.level_shares]),
        )

    def score(self, block: Block, labels: np.ndarray | None = None) -> RowScores:
        """Score each row. Given `labels` take the place of the likeliest components."""
        return score_rows(block.values, self.densities, labels=labels)

    def labels(self, block: Block) -> np.ndarray:
        """Return each row's likeliest component, or -1 if all its values are missing."""
        return self.score(block).labels

    def probabilities(self, block: Block) -> np.ndarray:
        """Return posterior probabilities, shape (n_rows, n_components). NaN for an empty row."""
        scores = score_rows(block.values, self.densities, with_probabilities=True)
        scores.probabilities[scores.labels < 0] = np.nan
        return scores.probabilities

    def log_densities(self, block: Block) -> np.ndarray:
        """Return the log density of each row's observed values, shape (n_rows,)."""
        return self.score(block).log_densities

    def outlier_scores(self, block: Block, scores: RowScores) -> np.ndarray:
        """Return how badly each row fits its component, as a standard normal deviate.

        A row's deviance is twice the amount by which its log density falls short of the mode's.
        That is about a gamma variable, whose mean and variance follow from the columns that the row
        observes, so gaps make no row stranger. Wilson and Hilferty's cube root makes it normal.
        """
        deviance, mean = scores.distances.copy(), scores.n_numbers.copy()
        variance, own = 2 * mean, scores.labels
        by_category = self.schema.by_category(self.level_shares)
        for column, shares in zip(self.schema.categories, by_category, strict=True):
            by_level = 2 * np.log(shares.max(axis=1, keepdims=True) / shares)
            means = (shares * by_level).sum(axis=1)
            codes = block.values[:, column]
            is_known = (codes >= 0) & (codes < shares.shape[1])
            deviance += is_known * by_level[own, np.where(is_known, codes, 0).astype(np.intp)]
            mean += is_known * means[own]
            variance += is_known * ((shares * by_level**2).sum(axis=1) - means**2)[own]
        # One more degree of freedom, at its mean, keeps a row of near-certain levels in range.
        deviance, mean, variance = deviance + 1, mean + 1, variance + 2
        spread = variance / (9 * mean**2)
        return np.where(own < 0, np.nan, (np.cbrt(deviance / mean) - 1 + spread) / np.sqrt(spread))
