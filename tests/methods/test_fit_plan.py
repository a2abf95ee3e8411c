import subprocess
import sys

import pytest

import nanscale as ns
from nanscale.estimators.prototype_clustering import ESTIMATORS
from nanscale.methods.fit_plan import plan_for


@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.parametrize("options", [{}, {"init": "random", "missing": "partial"}])
def test_a_plan_by_name_has_the_estimators_defaults(method, options):
    assert plan_for(method, 3, **options) == ESTIMATORS[method](3, **options)._plan()


def test_an_unknown_method_is_refused():
    with pytest.raises(ns.InputError, match="spatial-median"):
        plan_for("spatial", 3)


@pytest.mark.slow
def test_the_methods_do_not_import_scikit_learn():
    script = """
import importlib, pkgutil, sys, nanscale.methods
for module in pkgutil.walk_packages(nanscale.methods.__path__, "nanscale.methods."):
    importlib.import_module(module.name)
assert "sklearn" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
