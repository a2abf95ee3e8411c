"""Describe the public surface as plain data, so that a release's can be stored and compared."""

import contextlib
import inspect
import io
import re
from pathlib import Path

import numpy as np

import nanscale as ns
from nanscale.cli import main

COMMANDS = ("cluster", "predict", "convert", "inspect", "run")


def public_callables():
    """Every public function and class, by its name below `nanscale`."""
    found = {}
    for name in ns.__all__:
        value = getattr(ns, name)
        if inspect.ismodule(value):
            found |= {f"{name}.{inner}": getattr(value, inner) for inner in value.__all__}
        elif callable(value):
            found[name] = value
    return found


def parameters(function):
    """Each one's name, kind and default. None is for one that has no default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Those of the public callables, and of the methods that nanscale gives its classes."""
    found = {}
    for name, value in public_callables().items():
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            found[name] = parameters(value)
        if inspect.isclass(value):
            for method, function in inspect.getmembers(value, inspect.isfunction):
                if not method.startswith("_") and function.__module__.startswith("nanscale"):
                    found[f"{name}.{method}"] = parameters(function)
    return found


def attributes():
    """What the objects that a program is handed offer it."""
    rows = np.random.default_rng(0).normal(size=(60, 2)) + 9 * (np.arange(60) % 3)[:, None]
    model = ns.KMeans(3, random_state=0).fit(rows)
    objects = {
        "open": ns.open(rows),
        "Scaler": ns.Scaler().fit(rows),
        "KMeans": model,
        "KMedians": ns.KMedians(3, random_state=0).fit(rows),
        "KSpatialMedians": ns.KSpatialMedians(3, random_state=0).fit(rows),
        "DivisiveClustering": ns.DivisiveClustering(random_state=0).fit(rows),
        "select_k": ns.select_k(model, rows, k=range(2, 5)),
        "Mixture": ns.Mixture(3, random_state=0).fit(rows),
        "analyze": ns.analyze(rows, k=3),
        "load": ns.load(Path(__file__).parent / "format_1" / "table"),
    }
    return {
        name: [a for a in dir(value) if not re.match(r"_|set_\w+_request", a)]
        for name, value in objects.items()
    }


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as page:
        main([command, "--help"])
    return sorted(set(re.findall(r"(?<![\w-])(--[a-z][a-z-]*[a-z]|--k|-o)\b", page.getvalue())))
