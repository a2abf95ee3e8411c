"""Scores as passes: scikit-learn's would gather all rows, and read a grid as many outputs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Summed
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.io.profile import Profile, ratio
from nanscale.io.writers.row_writer import PerRow
from nanscale.mlm.examples import Examples, WithTargets


@dataclass(frozen=True)
class _ErrorSums(Summed):
    """Over the rows that have a target and a weight."""

    targets: Profile
    amounts: np.ndarray  # For each output.


def r_squared(source: WithTargets, predict: PerRow) -> float:
    """A constant output scores 1 if it is met exactly and else 0, as in scikit-learn."""
    totals = _sum_errors(source, predict, is_squared=True)
    errors, spreads = totals.amounts, totals.targets.squares
    return float(np.mean(np.where(spreads > 0, 1 - ratio(errors, spreads), errors == 0)))


def accuracy(source: WithTargets, predict: PerRow) -> float:
    """The share of the weight whose prediction is its target."""
    totals = _sum_errors(source, predict, is_squared=False)
    return 1 - float(totals.amounts[0]) / totals.targets.total_weight


def _sum_errors(source: WithTargets, predict: PerRow, is_squared: bool) -> _ErrorSums:
    with Run().passes(source, "scoring", keep=False) as passes:
        totals = passes.reduce(partial(_errors, predict, is_squared))
    if not totals.targets.n_usable_rows:
        raise InputError("No row has a target and a weight above zero. Check y and the weights.")
    return totals


def _errors(predict: PerRow, is_squared: bool, block: Block) -> _ErrorSums:
    assert isinstance(block, Examples)
    counts = block.weighted(np.isfinite(block.targets).all(axis=1)) > 0
    rows, targets = block.select(counts), block.targets[counts]
    predicted = predict(rows).reshape(targets.shape)
    errors = (predicted - targets) ** 2 if is_squared else predicted != targets
    weights = rows.weighted(np.ones(len(rows)))
    return _ErrorSums(Profile.of(Block(targets, weights)), weights @ errors)
