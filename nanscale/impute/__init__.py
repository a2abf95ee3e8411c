"""Fill gaps. These are scikit-learn transformers that also stream lazy data.

`transform` gives an array for an array or DataFrame, and a lazy `Data` for anything else. Observed
values never change. A feature that the fit never observed stays NaN, with a notice.
"""

from nanscale.impute.gaussian import GaussianImputer
from nanscale.impute.low_rank import SoftImputer, SVDImputer
from nanscale.impute.neighbours import KNNImputer

__all__ = ["GaussianImputer", "KNNImputer", "SVDImputer", "SoftImputer"]
