"""Expectation and maximisation: one pass sums the rows by component, and the driver updates."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, Summed
from nanscale.kernels.mixture import sum_moments
from nanscale.models.mixture.parameters import MixtureParameters
from nanscale.models.schema import Schema

_LEAST_WEIGHT = 1e-9  # In rows. It keeps a component that has lost all its rows defined.


@dataclass(frozen=True)
class Expectations(Summed):
    """What a pass finds: the sums of `kernels.mixture.Moments`, by component."""

    weight: np.ndarray
    offsets: np.ndarray
    squares: np.ndarray
    levels: np.ndarray
    log_likelihood: float
    n_rows: float  # The weight of all that observe something, the background's too.

    @classmethod
    def of(cls, components: MixtureParameters, block: Block) -> "Expectations":
        sums, totals = sum_moments(block.values, block.weights, components.densities)
        weight, offsets, squares, levels = sums
        squares = squares.reshape(components.covariances.shape)
        if not components.is_diagonal:
            squares = squares + np.tril(squares, -1).mT
        return cls(weight, offsets, squares, levels, *totals)


@dataclass(frozen=True)
class CovarianceType:
    """A constraint on the covariance matrices."""

    name: str
    is_diagonal: bool
    is_shared: bool

    def n_parameters(self, n_components: int, n_numbers: int) -> int:
        each = n_numbers if self.is_diagonal else n_numbers * (n_numbers + 1) // 2
        return each * (1 if self.is_shared else n_components)


DIAGONAL = CovarianceType("diagonal", is_diagonal=True, is_shared=False)
TIED = CovarianceType("tied", is_diagonal=False, is_shared=True)
FULL = CovarianceType("full", is_diagonal=False, is_shared=False)
COVARIANCE_TYPES = {shape.name: shape for shape in (DIAGONAL, TIED, FULL)}


@dataclass(frozen=True)
class Prior:
    """What keeps a component from collapsing onto a few rows, or onto a repeated value."""

    floor: np.ndarray  # Added to each number's variance.
    pooled_rows: float  # A covariance is drawn towards the pooled one as by so many rows,
    level_rows: float  # and a category's shares towards those of all rows.
    rows_per_weight: float = 1.0


@dataclass(frozen=True)
class Estimate:
    """Components, and the expectations under exactly those."""

    components: MixtureParameters
    shape: CovarianceType
    expectations: Expectations
    n_iter: int = 0
    is_settled: bool = True

    @property
    def log_likelihood(self) -> float:
        return self.expectations.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with weights as numbers of rows. Lower is better."""
        n_free = n_parameters(self.components.schema, len(self.components), self.shape)
        return float(n_free * np.log(self.expectations.n_rows) - 2 * self.log_likelihood)


def n_parameters(schema: Schema, n_components: int, shape: CovarianceType) -> int:
    """How many are free."""
    each = len(schema.numbers) + schema.first_levels[-1] - len(schema.categories)
    covariances = shape.n_parameters(n_components, len(schema.numbers))
    return int(n_components * (each + 1) - 1 + covariances)


def run_em(
    components: MixtureParameters, shape: CovarianceType, prior: Prior, max_iter: int, tol: float
) -> Program[Estimate]:
    """Iterate until the mean log-likelihood of a row changes by less than `tol`."""
    components = _in_shape(components, shape)
    expected = yield partial(Expectations.of, components)
    n_iter, is_settled = 0, False
    while n_iter < max_iter and not is_settled:
        n_iter += 1
        components = maximise(components, expected, shape, prior)
        before, expected = expected, (yield partial(Expectations.of, components))
        is_settled = abs(expected.log_likelihood - before.log_likelihood) <= tol * expected.n_rows
    return Estimate(components, shape, expected, n_iter, is_settled)


def finish_em(
    components: MixtureParameters, shape: CovarianceType, prior: Prior, max_passes: int, tol: float
) -> Program[tuple[MixtureParameters, int]]:
    """Like `run_em`, for passes that are dear: the last makes a step too. Gives their count."""
    before = np.inf
    for n_passes in range(1, max_passes + 1):  # noqa: B007
        expected = yield partial(Expectations.of, components)
        components = maximise(components, expected, shape, prior)
        if abs(expected.log_likelihood - before) < tol * expected.n_rows:
            break
        before = expected.log_likelihood
    return components, n_passes


def maximise(
    old: MixtureParameters, sums: Expectations, shape: CovarianceType, prior: Prior
) -> MixtureParameters:
    """The M step."""
    least = _LEAST_WEIGHT / prior.rows_per_weight
    weight = np.maximum(sums.weight, least)
    steps = sums.offsets / weight[:, None]
    if shape.is_diagonal:
        scatter, floor = sums.squares - steps * sums.offsets, prior.floor
        by_component = weight[:, None]
    else:
        scatter = sums.squares - steps[:, :, None] * sums.offsets[:, None, :]
        floor, by_component = np.diag(prior.floor), weight[:, None, None]
    pooled = scatter.sum(axis=0) / weight.sum()
    if shape.is_shared:
        covariances = np.broadcast_to(pooled, scatter.shape)
    else:
        borrowed = max(prior.pooled_rows / prior.rows_per_weight, least)
        covariances = (scatter + borrowed * pooled) / (by_component + borrowed)
    level_weight = max(prior.level_rows / prior.rows_per_weight, least)
    levels = sums.levels + level_weight * old.background.level_shares
    return replace(
        old,
        shares=weight / weight.sum(),
        means=old.means + steps,
        covariances=covariances + floor,
        level_shares=levels / old.schema.category_totals(levels),
    )


def _in_shape(components: MixtureParameters, shape: CovarianceType) -> MixtureParameters:
    if components.is_diagonal == shape.is_diagonal:
        return components
    if shape.is_diagonal:
        return replace(components, covariances=components.variances)
    identity = np.eye(components.means.shape[1])
    return replace(components, covariances=components.covariances[:, :, None] * identity)
