"""The values of `--method`. A new method is a module beside `centers.py`, and a line here."""

from nanscale.analysis.centers import CenterMethod
from nanscale.analysis.model import Method
from nanscale.cluster.prototypes import ESTIMATORS

METHODS: dict[str, Method] = {
    **dict.fromkeys(ESTIMATORS, CenterMethod()),  # One name for each prototype.
}
