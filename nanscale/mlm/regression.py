"""Least squares from the rows' distances to the references, to their targets' distances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.passes import Passes
from nanscale.engines.programs import Program
from nanscale.engines.tiles import tiles
from nanscale.io.profile import ratio
from nanscale.methods.gap_distances.measures import DistancesFrom, Measure
from nanscale.mlm.examples import Examples

_CELLS_IN_A_STEP = 2**20
_COPIES_IN_A_STEP = 5
_LEAST_SINGULAR_VALUE = 1e-12  # As a share of the largest. Repeated references lie below it.

TargetDistances = Callable[
    [np.ndarray, np.ndarray], np.ndarray
]  # All distances between two targets.


@dataclass(frozen=True)
class ReferenceDistances:
    """What the machine sees of a row: its distance to each reference."""

    measure: Measure
    references: np.ndarray
    is_observed: np.ndarray  # The features that count.
    if_undefined: np.ndarray | float = np.nan

    def distances(self) -> DistancesFrom:
        against = self.measure.against(np.where(self.is_observed, self.references, np.nan))

        def distances(rows: np.ndarray) -> np.ndarray:
            measured = against(np.where(self.is_observed, rows, np.nan))
            return np.where(np.isnan(measured), self.if_undefined, measured)

        return distances


@dataclass(frozen=True)
class Regression:
    """The fitted map, with a row and a column of `coefficients` for each reference."""

    inputs: ReferenceDistances
    coefficients: np.ndarray

    def predict(self, decide: Callable[[np.ndarray], np.ndarray], block: Block) -> np.ndarray:
        """Estimate each row's distances to the references' targets, and apply `decide`."""
        distances = self.inputs.distances()
        parts = tiles(len(block), max(self.inputs.references.shape)) or [slice(0)]
        return np.concatenate(
            [decide(distances(block.values[tile]) @ self.coefficients) for tile in parts]
        )


def mean_distances(inputs: ReferenceDistances) -> Program[np.ndarray]:
    """Each reference's weighted mean distance to the rows that share a feature with it."""
    return ratio(*(yield partial(_sum_defined, inputs)))


def regress(
    inputs: ReferenceDistances, targets: np.ndarray, between: TargetDistances
) -> Program[Regression]:
    """Fit the regression in one pass. With dependent distances, it has the least norm."""
    distinct, columns = np.unique(targets, axis=0, return_inverse=True)
    triangle = yield partial(_QRFactor.of, inputs, distinct, between)
    factor, projected = np.hsplit(triangle.rows, [len(targets)])
    solution = np.linalg.lstsq(factor, projected, rcond=_LEAST_SINGULAR_VALUE)[0]
    return Regression(inputs, solution[:, columns.ravel()])


def require_regression(passes: Passes, n_references: int) -> None:
    """Raise if training with this many references would not fit in the memory budget."""
    engine, layout = passes.engine, passes.source.layout
    n_workers = len(engine.workers())
    step_rows = min(_step(n_references), layout.largest_block) + n_references
    at_work = _COPIES_IN_A_STEP * step_rows * min(n_workers, layout.n_blocks)
    results = n_references * min(n_workers * max(2 * engine.tasks_per_worker, 8), layout.n_blocks)
    engine.require(
        (at_work + results) * 2 * n_references * 8,
        f"Training with {n_references:,} references",
        "Lower n_references",
    )


@dataclass(frozen=True)
class _QRFactor:
    """[R | QᵀB] for the QR decomposition of some rows' A: all that min ‖AX − B‖ needs of them.

    A is badly conditioned, and AᵀA would square that.
    """

    n_unknowns: int
    rows: np.ndarray

    @classmethod
    def of(
        cls,
        inputs: ReferenceDistances,
        targets: np.ndarray,
        between: TargetDistances,
        block: Examples,
    ) -> "_QRFactor":
        n_references, distances = len(inputs.references), inputs.distances()
        triangle = cls(n_references, np.empty((0, n_references + len(targets))))
        weights, step = block.usable_weights(), _step(max(inputs.references.shape))
        usable = np.flatnonzero(weights)
        for first in range(0, len(usable), step):
            part = usable[first : first + step]
            rows = np.hstack([distances(block.values[part]), between(block.targets[part], targets)])
            rows *= np.sqrt(weights[part])[:, None]
            triangle += cls(n_references, rows)
        return triangle

    def __add__(self, other: "_QRFactor") -> "_QRFactor":
        factor = np.linalg.qr(np.vstack([self.rows, other.rows]), mode="r")
        return _QRFactor(self.n_unknowns, np.array(factor[: self.n_unknowns]))


def _step(n_references: int) -> int:
    """The rows in one decomposition: enough that the triangle above them costs little."""
    return max(_CELLS_IN_A_STEP // (2 * n_references), 2 * n_references)


def _sum_defined(inputs: ReferenceDistances, block: Block) -> np.ndarray:
    distances, weights = inputs.distances(), block.usable_weights()
    sums = np.zeros((2, len(inputs.references)))
    for tile in tiles(len(block), max(inputs.references.shape)):
        measured = distances(block.values[tile])
        sums += [weights[tile] @ np.nan_to_num(measured), weights[tile] @ ~np.isnan(measured)]
    return sums
