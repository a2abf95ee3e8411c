"""What a mixture expects of a row's missing values, given its observed ones."""

import numpy as np

from nanscale.kernels.conditional import condition
from nanscale.models.mixture.parameters import MixtureParameters

_NEGLIGIBLE = 1e-12  # A component of this probability cannot move a row's expected values.


def expected_numbers(
    parameters: MixtureParameters, numbers: np.ndarray, probabilities: np.ndarray
) -> np.ndarray:
    """Return the conditional mean of each gap in `numbers`, shape (n_rows, n_numbers).

    It is the average of the components' conditional means, weighted by the rows' `probabilities`,
    shape (n_rows, n_components) (Ghahramani and Jordan 1994). Only the gaps' entries have meaning.
    """
    expected = probabilities @ parameters.means
    if parameters.is_diagonal or not numbers.shape[1]:
        return expected
    has_gaps = np.isnan(numbers).any(axis=1)
    for mean, covariance, shares in zip(
        parameters.means, parameters.covariances, probabilities.T, strict=True
    ):
        if len(rows := np.flatnonzero(has_gaps & (shares > _NEGLIGIBLE))):
            # Correlations are inverted, so that columns of very different units lose no digits.
            spread = np.sqrt(np.diag(covariance))
            precision = np.linalg.inv(covariance / np.outer(spread, spread))
            completed = condition((numbers[rows] - mean) / spread, None, precision).rows
            expected[rows] += shares[rows, None] * completed * spread
    return expected
