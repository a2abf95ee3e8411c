"""Scores as passes: scikit-learn's would gather all rows, and read a grid as many outputs."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nanscale.data.profile import Profile, ratio
from nanscale.data.row_writer import PerRow
from nanscale.engines.passes import passes_over
from nanscale.engines.programs import Summed
from nanscale.errors import InputError
from nanscale.mlm.examples import Examples, WithTargets
from nanscale.sources.block import Block


@dataclass(frozen=True)
class _Errors(Summed):
    """Over the rows that have a target and a weight."""

    targets: Profile
    amounts: np.ndarray  # For each output.


def r_squared(source: WithTargets, predict: PerRow) -> float:
    """A constant output scores 1 if it is met exactly and else 0, as in scikit-learn."""
    found = _sum_errors(source, predict, is_squared=True)
    errors, spreads = found.amounts, found.targets.squares
    return float(np.mean(np.where(spreads > 0, 1 - ratio(errors, spreads), errors == 0)))


def accuracy(source: WithTargets, predict: PerRow) -> float:
    """The share of the weight whose prediction is its target."""
    found = _sum_errors(source, predict, is_squared=False)
    return 1 - float(found.amounts[0]) / found.targets.total_weight


def _sum_errors(source: WithTargets, predict: PerRow, is_squared: bool) -> _Errors:
    with passes_over(source, "scoring", keep=False) as passes:
        found = passes.reduce(partial(_errors, predict, is_squared))
    if not found.targets.n_usable_rows:
        raise InputError("No row has a target and a weight above zero. Check y and the weights.")
    return found


def _errors(predict: PerRow, is_squared: bool, block: Block) -> _Errors:
    assert isinstance(block, Examples)
    counts = block.weighted(np.isfinite(block.targets).all(axis=1)) > 0
    rows, targets = block.select(counts), block.targets[counts]
    found = predict(rows).reshape(targets.shape)
    errors = (found - targets) ** 2 if is_squared else found != targets
    weights = rows.weighted(np.ones(len(rows)))
    return _Errors(Profile.of(Block(targets, weights)), weights @ errors)
