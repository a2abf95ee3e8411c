"""The values of `--method`. A new method is a module beside `centers.py`, and a line here."""

from nanscale.analysis.centers import CenterMethod
from nanscale.analysis.model import Method
from nanscale.analysis.options import AnalysisOptions
from nanscale.cluster.prototypes import ESTIMATORS
from nanscale.errors import check_choice

METHODS: dict[str, Method] = {
    **dict.fromkeys(ESTIMATORS, CenterMethod()),  # One name for each prototype.
}


def method_for(options: AnalysisOptions) -> Method:
    """That which the options ask for. An unknown name is refused."""
    check_choice("--method", options.method, METHODS)
    return METHODS[options.method]
