"""One fit from end to end: measure the gaps, choose the references, and regress."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program, within
from nanscale.errors import InputError
from nanscale.io.profile import Profile
from nanscale.kernels.columns import count_observed
from nanscale.kernels.distances import EUCLIDEAN, SQUARED_EUCLIDEAN
from nanscale.methods.gap_distances.gaussian_em import fit_gaussian
from nanscale.methods.gap_distances.measures import ExpectedMeasure, Measure, SharedMeasure
from nanscale.methods.relocation.missing_values import CompletedGaps
from nanscale.methods.seeding.base import SeedTask
from nanscale.mlm.examples import Examples
from nanscale.mlm.references import SELECTIONS
from nanscale.mlm.regression import (
    ReferenceDistances,
    Regression,
    TargetDistances,
    mean_distances,
    regress,
)

MISSING = ("expected", "partial", "available")


@dataclass(frozen=True)
class TrainedMachine:
    """The references' positions and targets, and the regression on them."""

    positions: np.ndarray
    targets: np.ndarray
    regression: Regression


def train(
    profile: Profile,
    task: SeedTask,
    references: str | np.ndarray,
    missing: str,
    between: TargetDistances,
) -> Program[TrainedMachine]:
    """All passes after the profile. `references` is a selection's name, or positions."""
    measure: Measure = SharedMeasure(
        EUCLIDEAN.with_partial(missing == "partial"), if_none_shared=np.nan
    )
    if missing == "expected":
        measure = ExpectedMeasure((yield from fit_gaussian(profile)).gaussian)
    if isinstance(references, str):
        selection = SELECTIONS[references](task)
        has_gaps = np.any(profile.count < profile.n_rows)
        references = yield from (
            within(partial(_filled, measure, profile.mean), selection) if has_gaps else selection
        )
    fetched = dict((yield partial(_fetch, references)))
    rows, targets = (np.array(part) for part in zip(*map(fetched.get, references), strict=True))
    is_void = np.isnan(rows[:, profile.is_observed]).all(axis=1) | ~np.isfinite(targets).all(axis=1)
    if is_void.any():
        raise InputError(
            f"Row {references[is_void.argmax()]} has no observed feature or no target, so it "
            "cannot be a reference. Name another."
        )
    inputs = ReferenceDistances(measure, rows, profile.is_observed)
    if missing != "expected":
        inputs = replace(inputs, if_undefined=(yield from mean_distances(inputs)))
    return TrainedMachine(references, targets, (yield from regress(inputs, targets, between)))


def _filled(measure: Measure, mean: np.ndarray, block: Block) -> Block:
    """Gaps at their conditional or plain means. A row that observes nothing stays so.

    Gaps add to an expected or partial distance, so by those the emptiest rows would be chosen.
    """
    if isinstance(measure, ExpectedMeasure):
        return replace(block, values=CompletedGaps(SQUARED_EUCLIDEAN, measure.gaussian).rows(block))
    is_gap = np.isnan(block.values) & (count_observed(block.values) > 0)[:, None]
    return replace(block, values=np.where(is_gap, mean.astype(block.values.dtype), block.values))


def _fetch(positions: np.ndarray, block: Examples) -> list[tuple[int, tuple[np.ndarray, ...]]]:
    here = np.flatnonzero(np.isin(block.positions, positions))
    pairs = zip(block.values[here], block.targets[here], strict=True)
    return list(zip(block.positions[here], pairs, strict=True))
