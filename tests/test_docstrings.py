"""What `help` and the site's API reference say of every public name. Doctests run the examples."""

import doctest
import inspect
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

from tests.release.surface import public_callables

CALLABLES = public_callables()
METHODS = {
    f"{name}.{method}": function
    for name, value in CALLABLES.items()
    if inspect.isclass(value)
    for method, function in inspect.getmembers(value, inspect.isroutine)
    if not method.startswith("_") and getattr(function, "__module__", "").startswith("nanscale")
    if callable(function)  # From Python 3.13, a cached property has a module too.
}
EVERYTHING = CALLABLES | METHODS
# Users are handed these classes, and do not call them.
NOT_CALLED = {"Data", "InputError", "Notice", "Result"}
# The first author of the paper that docs/papers.md holds each of these against.
AUTHORS = {
    "FWPDKMeans": "Datta",
    "KSpatialMedians": "Niemelä",
    "datasets.spheres": "Niemelä",
    "mlm.MLMClassifier": "Hämäläinen",
    "mlm.MLMRegressor": "Hämäläinen",
    "pairwise_distances": "Niemelä",
    "select_k": "Niemelä",
    "validity": "Niemelä",
}


def sections(name):
    """A method may inherit its docstring. A class needs its own."""
    value = EVERYTHING[name]
    text = inspect.cleandoc(value.__doc__ or "") if name in CALLABLES else inspect.getdoc(value)
    return NumpyDocString(text or "")


def gives_something(value):
    return not inspect.isclass(value) and value.__annotations__.get("return") not in (None, "None")


@pytest.mark.parametrize("name", [name for name in EVERYTHING if name not in NOT_CALLED])
def test_parameters_are_those_of_the_signature(name):
    parameters = inspect.signature(EVERYTHING[name]).parameters
    entries = sections(name)["Parameters"] + sections(name)["Other Parameters"]
    documented = {word.strip(" *\\") for entry in entries for word in entry.name.split(",")}
    keywords = {p.name for p in parameters.values() if p.kind is p.VAR_KEYWORD}
    if keywords and documented - {*parameters}:  # It lists what `**options` takes.
        assert documented >= {*parameters} - {"self"} - keywords
    else:
        assert documented == {*parameters} - {"self"}


@pytest.mark.parametrize("name", [name for name in EVERYTHING if gives_something(EVERYTHING[name])])
def test_it_says_what_it_returns(name):
    assert sections(name)["Returns"]


@pytest.mark.parametrize("name", CALLABLES)
def test_it_has_an_example_that_runs(name):
    examples = doctest.DocTestParser().get_examples("\n".join(sections(name)["Examples"]))
    assert [example for example in examples if not example.options.get(doctest.SKIP)]


@pytest.mark.parametrize(("name", "author"), AUTHORS.items())
def test_it_cites_its_paper(name, author):
    assert f"| {author}" in (Path(__file__).parents[1] / "docs" / "papers.md").read_text()
    assert author in " ".join(sections(name)["References"])
