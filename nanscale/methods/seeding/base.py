"""The base class of the seedings, and the sampling steps that they share."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.kernels.assign import assign, distances_to
from nanscale.kernels.distances import Distance
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.tally import fill_gaps
from nanscale.methods.sampling.reservoir import Lowest, new_key, race, race_by_weight


@dataclass(frozen=True)
class SeedTask:
    """The input of a seeding: the prototype, K, random numbers, and the rows' count and mean."""

    method: Prototype
    n_clusters: int
    rng: np.random.Generator
    n_rows: int  # The number of usable rows.
    mean: np.ndarray

    def split(self, count: int) -> "list[SeedTask]":
        """Return `count` copies of the task with independent random generators."""
        return [replace(self, rng=rng) for rng in self.rng.spawn(count)]


class Seeding(ABC):
    """A way to choose starting centres, with its settings."""

    @abstractmethod
    def _seed(self, task: SeedTask) -> Program[np.ndarray]: ...

    def _sample_size(self, n_rows: int) -> int | None:
        """Return how many of `n_rows` rows the seeding samples, or None if it uses all."""
        return None


def seed(seeding: Seeding, task: SeedTask) -> Program[np.ndarray]:
    """Run a seeding. Return centres without gaps, shape (n_clusters, n_features).

    If there are too few distinct rows, some centres repeat.
    """
    centers = yield from seeding._seed(task)
    return np.resize(centers, (task.n_clusters, centers.shape[1]))


def draw_rows(task: SeedTask, count: int) -> Program[np.ndarray]:
    """Draw up to `count` rows by weight, as centres of shape (count, n_features).

    A gap takes the median of a few drawn rows, or else the feature's mean.
    """
    drawn = yield partial(
        race_by_weight, new_key(task.rng), max(count, thresholds.SEEDING_ROWS_FOR_MEDIAN)
    )
    rows = drawn.rows.values.astype(np.float64)
    if not len(rows):
        return task.mean[None]
    location = np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(task.mean)
    return np.where(np.isnan(rows[:count]), location, rows[:count])


def draw_far_rows(
    task: SeedTask, centers: np.ndarray, count: int
) -> Program[tuple[np.ndarray, np.ndarray]]:
    """Draw up to `count` rows by weight times loss to the nearest centre (D² sampling).

    Return them twice, each of shape (count, n_features): with their gaps, and with the gaps filled.
    """
    distance = task.method.distance
    rows = (yield partial(_race_by_loss, distance, centers, new_key(task.rng), count)).rows.values
    return rows, fill_gaps(rows, centers, distance)


@dataclass(frozen=True)
class NearestCenters:
    """Each row's label and distance among the first `n_centers` of a growing list of centres."""

    n_centers: int
    checksum: int
    labels: np.ndarray
    distances: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.labels.nbytes + self.distances.nbytes


def nearest(distance: Distance, centers: np.ndarray, block: Block) -> NearestCenters:
    """Find each row's nearest centre. Only centres added since the last call are measured."""
    known = block.hints.take(("nearest", distance))
    if known is None or known.checksum != zlib.crc32(centers[: known.n_centers].tobytes()):
        known = NearestCenters(0, 0, np.zeros(len(block), np.int32), np.full(len(block), np.inf))
    if len(added := centers[known.n_centers :]):
        labels = (
            assign(block.values, added, distance).labels
            if len(added) > 1
            else np.zeros_like(known.labels)
        )
        distances = distances_to(block.values, labels, added, distance)
        known = NearestCenters(
            len(centers),
            zlib.crc32(added.tobytes(), known.checksum),
            np.where(
                distances < known.distances, np.maximum(labels, 0) + known.n_centers, known.labels
            ),
            np.minimum(distances, known.distances),
        )
    block.hints.keep(("nearest", distance), known)
    return known


def _race_by_loss(
    distance: Distance, centers: np.ndarray, key: int, count: int, block: Block
) -> Lowest:
    return race(
        block, key, block.weighted(distance.of(nearest(distance, centers, block).distances)), count
    )
