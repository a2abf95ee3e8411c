"""The kinds of prototype by name, and the centre of all rows under any of them."""

import numpy as np

from nanscale.engines.programs import Program
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.relocation.median import Median
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.relocate import relocate
from nanscale.methods.relocation.sor_spatial_median import SpatialMedian

# An entry here is all that `--method`, `validity` and a stored result need of a new kind.
PROTOTYPES: dict[str, Prototype] = {
    "spatial-median": SpatialMedian(),
    "mean": Mean(),
    "median": Median(),
}


def locate_all(
    method: Prototype, start: np.ndarray, max_iter: int = 1000, tol: float = 1e-14
) -> Program[np.ndarray]:
    """Return the centre of all rows as one cluster, shape (n_features,)."""
    return (yield from relocate(method, start[None], max_iter, tol)).centers[0]
