"""SciPy's sparse matrices, of which only one block at a time becomes dense."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np


def is_sparse(values: Any) -> bool:
    """Return whether this is a sparse matrix or array of SciPy, without importing that."""
    module = sys.modules.get("scipy.sparse")
    return module is not None and bool(module.issparse(values))


@dataclass(frozen=True)
class SparseArray:
    """A matrix in compressed rows. An absent cell is 0, and only a stored NaN is a gap."""

    matrix: Any

    @classmethod
    def of(cls, matrix: Any) -> "SparseArray":
        """Take a matrix in any format. A flat one is one column."""
        return cls((matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix).tocsr())

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @property
    def ndim(self) -> int:
        return 2

    @property
    def dtype(self) -> np.dtype:
        return self.matrix.dtype

    def __getitem__(self, box: tuple[Any, ...]) -> "SparseArray":
        return SparseArray(self.matrix[box[0], box[1]])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.matrix.toarray(), dtype)
