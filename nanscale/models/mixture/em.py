"""Expectation-maximisation (EM): a pass sums the rows by component, and the driver updates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, Summed
from nanscale.kernels.mixture import sum_moments
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.parameters import MixtureParameters

_MIN_WEIGHT = 1e-9  # In rows. It keeps a component that has lost all its rows defined.


@dataclass(frozen=True)
class Expectations(Summed):
    """The result of an E step: the sums of `kernels.mixture.Moments`, for each component."""

    weight: np.ndarray
    offsets: np.ndarray
    squares: np.ndarray
    levels: np.ndarray
    log_likelihood: float
    n_rows: float  # The weight of all rows that have a value, those of the background too.

    @classmethod
    def of(
        cls, parameters: MixtureParameters, block: Block, labels: np.ndarray | None = None
    ) -> "Expectations":
        """Run the E step on one block. Given `labels` bind each row to one component."""
        sums, totals = sum_moments(block.values, block.weights, parameters.densities, labels)
        weight, offsets, squares, levels = sums
        squares = squares.reshape(parameters.covariances.shape)
        return cls(weight, offsets, squares, levels, *totals)


@dataclass(frozen=True)
class CovarianceType:
    """A constraint on the covariance matrices."""

    name: str
    is_diagonal: bool
    is_shared: bool

    def n_parameters(self, n_components: int, n_numbers: int) -> int:
        """Return the number of free parameters in all covariances."""
        each = n_numbers if self.is_diagonal else n_numbers * (n_numbers + 1) // 2
        return each * (1 if self.is_shared else n_components)


DIAGONAL = CovarianceType("diagonal", is_diagonal=True, is_shared=False)
TIED = CovarianceType("tied", is_diagonal=False, is_shared=True)
FULL = CovarianceType("full", is_diagonal=False, is_shared=False)
COVARIANCE_TYPES = {each.name: each for each in (DIAGONAL, TIED, FULL)}


@dataclass(frozen=True)
class Prior:
    """The regularisation that keeps a component from collapsing onto a few rows or tied values."""

    min_variances: np.ndarray  # Added to each number's variance, shape (n_numbers,).
    pooled_rows: float  # A covariance shrinks towards the pooled one, as by this many rows.
    level_rows: float  # A category's shares shrink towards those of all rows, likewise.
    rows_per_weight: float = 1.0  # The number of rows that a weight of 1 counts as.

    @classmethod
    def of(cls, marginals: Marginals, strength: float = 1.0) -> "Prior":
        """Return the prior for a sample. A `strength` of 0 gives maximum likelihood.

        A component that sat on one repeated value would have a boundless likelihood. So its
        variance is at least what the ties would have, were they spread out.
        """
        share = thresholds.MIXTURE_MIN_VARIANCE + thresholds.MIXTURE_TIES_FACTOR * marginals.tied
        min_spreads = np.array([marginals.roles[at].min_spread for at in marginals.schema.numbers])
        min_variances = max(strength, 1e-9) * share * marginals.std**2 + min_spreads**2
        pooled_rows = strength * (len(marginals.std) + 2)
        return cls(min_variances, pooled_rows, strength * thresholds.MIXTURE_LEVEL_ROWS)


@dataclass(frozen=True)
class MixtureFit:
    """Fitted parameters, and the expectations under exactly those."""

    parameters: MixtureParameters
    covariance_type: CovarianceType
    expectations: Expectations
    n_iter: int = 0
    has_converged: bool = True

    @property
    def n_parameters(self) -> int:
        """The number of free parameters."""
        schema, k = self.parameters.schema, len(self.parameters)
        each = len(schema.numbers) + schema.first_levels[-1] - len(schema.categories)
        return int(k * (each + 1) - 1 + self.covariance_type.n_parameters(k, len(schema.numbers)))

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with weights as numbers of rows. Lower is better."""
        sums = self.expectations
        return float(self.n_parameters * np.log(sums.n_rows) - 2 * sums.log_likelihood)

    @property
    def aic(self) -> float:
        """Akaike's criterion, which suits a mixture that only approximates a density."""
        return 2 * (self.n_parameters - self.expectations.log_likelihood)


def run_em(
    parameters: MixtureParameters,
    covariance_type: CovarianceType,
    prior: Prior,
    max_iter: int,
    tol: float,
    may_leap: bool = False,
) -> Program[MixtureFit]:
    """Iterate until the mean log-likelihood of a row changes by less than `tol`.

    If it `may_leap`, a slow fit goes ahead along its path every few steps, where that is likelier.
    """
    if parameters.is_diagonal != covariance_type.is_diagonal:
        covariances = parameters.variances if covariance_type.is_diagonal else parameters.matrices
        parameters = replace(parameters, covariances=covariances)
    sums = yield partial(Expectations.of, parameters)
    n_iter, has_converged, earlier = 0, False, parameters
    leaps = range(thresholds.EM_FIRST_LEAP, max_iter if may_leap else 0, thresholds.EM_LEAP_EVERY)
    while n_iter < max_iter and not has_converged:
        n_iter += 1
        path = earlier, parameters, maximise(parameters, sums, covariance_type, prior)
        _, earlier, parameters = path
        if n_iter in leaps and (ahead := _ahead_on(path)) is not None:
            there = yield partial(Expectations.of, ahead)
            if there.log_likelihood > sums.log_likelihood:
                parameters, sums = ahead, there
                continue
        before, sums = sums, (yield partial(Expectations.of, parameters))
        has_converged = abs(sums.log_likelihood - before.log_likelihood) <= tol * sums.n_rows
    return MixtureFit(parameters, covariance_type, sums, n_iter, has_converged)


def finish_em(
    parameters: MixtureParameters,
    covariance_type: CovarianceType,
    prior: Prior,
    max_passes: int,
    tol: float,
) -> Program[tuple[MixtureParameters, int]]:
    """Iterate until a step is worth less than `tol`. Return the parameters and the passes.

    The steps are measured, and not the log-likelihood. Under a prior that can rise and then fall,
    and would seem to have settled at its turn.
    """
    for n_passes in range(1, max_passes + 1):  # noqa: B007
        sums = yield partial(Expectations.of, parameters)
        before, parameters = parameters, maximise(parameters, sums, covariance_type, prior)
        if _step_size(before, parameters) < tol:
            break
    return parameters, n_passes


def _ahead_on(path: Sequence[MixtureParameters]) -> MixtureParameters | None:
    """Extrapolate from three successive iterates, as in SQUAREM (Varadhan and Roland 2008).

    Shares go by their logarithms. Return None if a covariance would come near to being singular.
    """
    # If each step is `rate` times the one before, all steps add up to `length` times the first.
    rate = np.sqrt(_step_size(*path[1:]) / (_step_size(*path[:2]) or np.inf))
    length, last = 1 / max(1 - rate, 1 / thresholds.EM_MAX_LEAP), path[-1]

    def ahead(iterates: list[np.ndarray]) -> np.ndarray:
        first, second, third = iterates
        return first + 2 * length * (second - first) + length**2 * (third - 2 * second + first)

    def shares_ahead(iterates: list[np.ndarray]) -> np.ndarray:
        limit = thresholds.EM_MAX_LOG_SHARE_LEAP
        change = ahead([np.log(each / iterates[-1]) for each in iterates])
        return iterates[-1] * np.exp(change.clip(-limit, limit))

    covariances = ahead([each.covariances for each in path])
    excess = covariances - thresholds.EM_LEAP_MIN_COVARIANCE * last.covariances
    if not last.is_diagonal:
        roots = np.sqrt(last.variances)
        excess = np.linalg.eigvalsh(excess / (roots[:, :, None] * roots[:, None, :]))
    if not (excess > 0).all():
        return None
    weights = shares_ahead([each.weights for each in path])
    levels = shares_ahead([each.level_shares for each in path])
    return replace(
        last,
        weights=weights / weights.sum(),
        means=ahead([each.means for each in path]),
        covariances=covariances,
        level_shares=levels / last.schema.category_totals(levels),
    )


def _step_size(old: MixtureParameters, new: MixtureParameters) -> float:
    """Return about twice the Kullback-Leibler divergence: what the step gains for each row."""
    numbers = (new.means - old.means) ** 2 / new.variances
    numbers += np.log(new.variances / old.variances) ** 2 / 2
    levels = (new.level_shares - old.level_shares) ** 2 / new.level_shares
    shares = (new.weights - old.weights) ** 2 / new.weights
    return float(new.weights @ (numbers.sum(axis=1) + levels.sum(axis=1)) + shares.sum())


def maximise(
    old: MixtureParameters, sums: Expectations, covariance_type: CovarianceType, prior: Prior
) -> MixtureParameters:
    """Run the M step: return the parameters that fit the expectations under `old` best."""
    min_weight = _MIN_WEIGHT / prior.rows_per_weight
    weight = np.maximum(sums.weight, min_weight)
    steps = sums.offsets / weight[:, None]
    if covariance_type.is_diagonal:
        scatter, floor = sums.squares - steps * sums.offsets, prior.min_variances
        by_component = weight[:, None]
    else:
        scatter = sums.squares - steps[:, :, None] * sums.offsets[:, None, :]
        floor, by_component = np.diag(prior.min_variances), weight[:, None, None]
    pooled = scatter.sum(axis=0) / weight.sum()
    if covariance_type.is_shared:
        covariances = np.broadcast_to(pooled, scatter.shape)
    else:
        borrowed = max(prior.pooled_rows / prior.rows_per_weight, min_weight)
        covariances = (scatter + borrowed * pooled) / (by_component + borrowed)
    level_weight = max(prior.level_rows / prior.rows_per_weight, min_weight)
    levels = sums.levels + level_weight * old.background.level_shares
    return replace(
        old,
        weights=weight / weight.sum(),
        means=old.means + steps,
        covariances=covariances + floor,
        level_shares=levels / old.schema.category_totals(levels),
    )
