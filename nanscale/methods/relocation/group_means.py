"""Compute the means of labelled groups, even if a block has few rows for each group."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.io.profile import ratio
from nanscale.kernels.assign import accumulate
from nanscale.kernels.distances import Distance
from nanscale.methods.relocation.tally import LabelsOf, Tally
from nanscale.methods.sampling.reservoir import join

_ROWS_TO_A_GROUP = 4  # This many float32 rows take as much memory as one group's sums.


def group_means(
    labels_of: LabelsOf, n_groups: int, origin: np.ndarray, distance: Distance
) -> Program[np.ndarray]:
    """Return the groups' means, shape (n_groups, n_features), in one pass.

    A feature that a group never observes takes its value from `origin`, shape (n_features,).
    """
    members = yield partial(_GroupedRows(n_groups, origin, distance).of, labels_of)
    tally = members.summed()
    return origin + ratio(tally.pull, tally.mass)


@dataclass(frozen=True)
class _GroupedRows:
    """A partial result that holds labelled rows until their sums would take less memory."""

    n_groups: int
    origin: np.ndarray
    distance: Distance
    waiting: tuple[tuple[np.ndarray, Block], ...] = ()
    tallies: tuple[Tally, ...] = ()

    def of(self, labels_of: LabelsOf, block: Block) -> "_GroupedRows":
        return self._with(((labels_of(block), Block(block.values, block.weights)),), ())

    def __add__(self, later: "_GroupedRows") -> "_GroupedRows":
        return self._with(self.waiting + later.waiting, self.tallies + later.tallies)

    def summed(self) -> Tally:
        tallies = list(self.tallies)
        if self.waiting:
            labels = np.concatenate([labels for labels, _ in self.waiting])
            rows = join([block for _, block in self.waiting])
            origins, unused = np.tile(self.origin, (self.n_groups, 1)), np.zeros(len(rows))
            sums = accumulate(rows.values, rows.weights, labels, unused, origins, self.distance)
            tallies.append(Tally.of(sums, None))
        return sum(tallies[1:], tallies[0])

    def _with(
        self, waiting: tuple[tuple[np.ndarray, Block], ...], tallies: tuple[Tally, ...]
    ) -> "_GroupedRows":
        members = replace(self, waiting=waiting, tallies=tallies)
        n_rows = sum(len(block) for _, block in waiting)
        if n_rows < _ROWS_TO_A_GROUP * self.n_groups and len(tallies) < 2:
            return members
        return replace(self, waiting=(), tallies=(members.summed(),))
