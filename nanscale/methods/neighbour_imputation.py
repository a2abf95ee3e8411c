"""Fill missing values from the nearest rows (k-nearest-neighbour imputation)."""

from dataclasses import dataclass

import numpy as np

from nanscale.engines.tiles import map_tiles, tiles
from nanscale.kernels.neighbours import fill_from_nearest
from nanscale.methods.gap_distances.measures import Measure


@dataclass(frozen=True)
class Donors:
    """The rows that missing values are imputed from, with the rule for choosing among them."""

    values: np.ndarray
    weights: np.ndarray
    measure: Measure
    n_neighbors: int
    must_observe_as_much: bool
    fallback: np.ndarray

    def fill(self, rows: np.ndarray, in_threads: bool) -> np.ndarray:
        """Return `rows`, shape (n_rows, n_features), as float64 with every gap imputed."""
        against, columns = (
            self.measure.against(self.values),
            self.values.T.astype(np.float64, order="C"),
        )
        lacks = np.isnan(columns).astype(np.float32)

        def fill_tile(tile: slice) -> np.ndarray:
            distances = _with_mean_for_undefined(against(rows[tile]))
            if self.must_observe_as_much:
                distances[~np.isnan(rows[tile]) @ lacks > 0] = np.inf
            return fill_from_nearest(rows[tile], distances, columns, self.weights, self.n_neighbors)

        shape = len(rows), len(self.values)
        filled = np.concatenate(
            map_tiles(fill_tile, *shape) if in_threads else [*map(fill_tile, tiles(*shape))]
        )
        return np.where(np.isnan(filled), self.fallback, filled)


def _with_mean_for_undefined(distances: np.ndarray) -> np.ndarray:
    """Replace NaN in `distances`, shape (n_rows, n_donors), by the row's mean distance, in place.

    A row that shares no feature with any donor gets infinity, and so has no neighbours.
    """
    for row in np.flatnonzero(np.isnan(distances.sum(axis=1))):
        is_defined = ~np.isnan(distances[row])
        distances[row, ~is_defined] = (
            distances[row, is_defined].mean() if is_defined.any() else np.inf
        )
    return distances
