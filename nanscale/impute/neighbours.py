"""Imputation from the nearest rows."""

from functools import partial
from typing import Any

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.programs import Program
from nanscale.engines.run import Run
from nanscale.errors import check_choice, check_count
from nanscale.estimators.intake import as_generator
from nanscale.impute.imputer import Fill, Imputer
from nanscale.io.profile import Profile
from nanscale.io.usable_rows import weights_as_counts
from nanscale.kernels.distances import EUCLIDEAN
from nanscale.methods.gap_distances.measures import fit_measure
from nanscale.methods.neighbour_imputation import Donors
from nanscale.methods.sampling.reservoir import Lowest, draw_evenly, new_key

_DONORS = ("any", "complete-case", "incomplete-case")


class KNNImputer(Imputer):
    """Fill each gap with the mean of the nearest donors that observe its feature.

    A gap without any donor gets the feature's mean. A donor's weight counts as that many rows.

    Parameters
    ----------
    n_neighbors : int
    donors : {"any", "complete-case", "incomplete-case"}
        Any row; rows without gaps; or rows that observe all that the receiving row does.
    missing : {"partial", "available", "expected"}
        The distance. "partial" is that of scikit-learn's `KNNImputer`. A pair with no shared
        feature lies at the receiving row's mean distance.
    max_donors : int
        Beyond this many, the donors are a random sample, and a notice says so.
    random_state : int, Generator or RandomState, optional
        For that sample.

    Attributes
    ----------
    n_donors_ : int

    References
    ----------
    Niemelä, Äyrämö and Kärkkäinen (2022). Toolbox for Distance Estimation and Cluster Validation on
    Data With Missing Values. IEEE Access 10, 352-367.

    Examples
    --------
    >>> KNNImputer(2).fit_transform([[0, 1], [1, 3], [9, 50], [0.5, np.nan]])[-1]
    array([0.5, 2. ])
    """

    def __init__(
        self,
        n_neighbors: int = 5,
        *,
        donors: str = "any",
        missing: str = "partial",
        max_donors: int = 50_000,
        random_state: Any = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.donors = donors
        self.missing = missing
        self.max_donors = max_donors
        self.random_state = random_state

    def _learn(self, profile: Profile, run: Run) -> Program[None]:
        check_count("n_neighbors", self.n_neighbors)
        check_count("max_donors", self.max_donors)
        check_choice("donors", self.donors, _DONORS)
        check_choice("missing", self.missing, ("partial", "available", "expected"))
        measure = yield from fit_measure(EUCLIDEAN, self.missing, run, marks_undefined=True)
        needed = profile.is_observed & (self.donors == "complete-case")
        key = new_key(as_generator(self.random_state))
        donors = (yield partial(_draw_donors, needed, key, self.max_donors + 1)).rows
        if len(donors) > self.max_donors:
            run.notify(
                f"The donors are a random sample of {self.max_donors:,} rows. "
                "`max_donors` sets its size."
            )
        elif not len(donors):
            run.notify('No row is complete, so gaps get the features\' means. Try donors="any".')
        donors = donors.select(np.argsort(donors.positions[: self.max_donors]))
        weights = donors.weighted(np.full(len(donors), weights_as_counts(profile, run)))
        is_nested = self.donors == "incomplete-case"
        self._donors = Donors(
            donors.values, weights, measure, self.n_neighbors, is_nested, profile.mean
        )
        self.n_donors_ = len(donors)

    def _filler(self, is_lazy: bool) -> Fill:
        # Lazy blocks are on workers already. Rows in memory are mostly one block, for one thread.
        return partial(self._donors.fill, in_threads=not is_lazy)


def _draw_donors(needed: np.ndarray, key: int, limit: int, block: Block) -> Lowest:
    if needed.any():
        block = block.select(~np.isnan(block.values[:, needed]).any(axis=1))
    return draw_evenly(key, limit, block)
