"""A mixture's parameters, and what they say about rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.kernels.mixture import Densities, Verdicts, judge
from nanscale.models.schema import Schema

_NEVER = -1e300  # The log share of a background that takes no rows.


@dataclass(frozen=True)
class Background:
    """Where outliers come from: flat in each number, with the levels' shares among all rows.

    It has no bounds, so that no row is too far out for it (Hennig's improper noise component).
    """

    share: float
    widths: np.ndarray  # One over its density in each number.
    level_shares: np.ndarray


@dataclass(frozen=True)
class MixtureParameters:
    """Each is a Gaussian of the numbers times an independent distribution for each category."""

    schema: Schema
    shares: np.ndarray
    means: np.ndarray  # By component and number.
    covariances: np.ndarray  # By number again, unless they are diagonal.
    level_shares: np.ndarray  # By component and level.
    background: Background

    def __len__(self) -> int:
        return len(self.shares)

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.ndim == 2

    @property
    def variances(self) -> np.ndarray:
        return self.covariances if self.is_diagonal else np.einsum("kii->ki", self.covariances)

    def select(self, chosen: np.ndarray) -> "MixtureParameters":
        """These components, in this order, with shares that sum to 1."""
        return replace(
            self,
            shares=self.shares[chosen] / self.shares[chosen].sum(),
            means=self.means[chosen],
            covariances=self.covariances[chosen],
            level_shares=self.level_shares[chosen],
        )

    def modes(self) -> np.ndarray:
        """By component and column: a number's mean, or the code of the commonest level."""
        modes = np.empty((len(self), len(self.schema.n_levels)))
        modes[:, self.schema.numbers] = self.means
        for column, shares in zip(
            self.schema.categories, self.schema.by_category(self.level_shares), strict=True
        ):
            modes[:, column] = shares.argmax(axis=1)
        return modes

    @cached_property
    def densities(self) -> Densities:
        schema, background = self.schema, self.background
        log_shares = np.log(self.shares * (1 - background.share))
        return Densities.of(
            (schema.numbers, schema.categories, schema.first_levels),
            np.append(log_shares, np.log(background.share) if background.share else _NEVER),
            self.means,
            self.covariances,
            background.widths,
            np.vstack([self.level_shares, background.level_shares]),
        )

    def judge(self, block: Block, labels: np.ndarray | None = None) -> Verdicts:
        """Given `labels` stand in for the likeliest components."""
        return judge(block.values, self.densities, labels=labels)

    def labels(self, block: Block) -> np.ndarray:
        """Each row's likeliest component, or -1 if it observes nothing."""
        return self.judge(block).labels

    def probabilities(self, block: Block) -> np.ndarray:
        """By row and component. NaN for a row that observes nothing."""
        verdicts = judge(block.values, self.densities, with_probabilities=True)
        return np.where(verdicts.labels[:, None] < 0, np.nan, verdicts.probabilities)

    def log_densities(self, block: Block) -> np.ndarray:
        """Of what each row observes."""
        return self.judge(block).log_densities

    def outlier_scores(self, block: Block, verdicts: Verdicts) -> np.ndarray:
        """How ill each row fits its component, as a standard normal deviate.

        Twice the log density that a row lacks, against the component's mode, is about a gamma
        variable. Its mean and variance follow from what the row observes, so that a row is no
        stranger for its gaps. Wilson and Hilferty's cube root makes it normal.
        """
        lack, mean = verdicts.distances.copy(), verdicts.n_numbers.copy()
        variance, own = 2 * mean, verdicts.labels
        for column, shares in zip(
            self.schema.categories, self.schema.by_category(self.level_shares), strict=True
        ):
            lacks = 2 * np.log(shares.max(axis=1, keepdims=True) / shares)
            means = (shares * lacks).sum(axis=1)
            codes = block.values[:, column]
            is_known = (codes >= 0) & (codes < shares.shape[1])
            lack += is_known * lacks[own, np.where(is_known, codes, 0).astype(np.intp)]
            mean += is_known * means[own]
            variance += is_known * ((shares * lacks**2).sum(axis=1) - means**2)[own]
        # One more degree of freedom, at its mean, keeps a row of near-certain levels in range.
        lack, mean, variance = lack + 1, mean + 1, variance + 2
        spread = variance / (9 * mean**2)
        return np.where(own < 0, np.nan, (np.cbrt(lack / mean) - 1 + spread) / np.sqrt(spread))
