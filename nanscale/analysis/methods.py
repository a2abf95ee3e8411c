"""The values of `--method`. A new method is a module beside `centers.py`, and a line here."""

from nanscale.analysis.centers import CenterMethod
from nanscale.analysis.mixed import MixedMethod
from nanscale.analysis.model import Method
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.errors import check_choice
from nanscale.estimators.prototype_clustering import ESTIMATORS

# Each has one name for each prototype.
METHODS_OF_CLUSTER: dict[str, Method] = dict.fromkeys(ESTIMATORS, CenterMethod())
METHODS: dict[str, Method] = dict.fromkeys(["auto", "mixture", *ESTIMATORS], MixedMethod())


def method_for(options: AnalysisOptions) -> Method:
    """That which the options ask for. An unknown name is refused."""
    methods = METHODS if isinstance(options, AnalyzeDefaults) else METHODS_OF_CLUSTER
    check_choice("--method", options.method, methods)
    return methods[options.method]
