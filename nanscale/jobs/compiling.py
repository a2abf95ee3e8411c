"""`nanscale compile`: fill the cache with kernels for a class of processors."""

import logging
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from nanscale.engines.machine import n_cores
from nanscale.errors import InputError
from nanscale.kernels.cache import find_cache
from nanscale.kernels.processors import ProcessorClass, own_classes

_log = logging.getLogger("nanscale")
_FLOAT_TYPES = ("float32", "float64")


def compile_kernels(class_name: str | None = None) -> Path:
    """Compile for this class, by default the machine's fastest, and return the kernels' folder."""
    processors, cache = _class_named(class_name), find_cache()
    if cache.writable is None:
        raise InputError("No cache folder can be written. Set NUMBA_CACHE_DIR to one that can.")
    _log.info("Compiling the kernels for %s, which takes a minute or two.", processors.name)
    with ThreadPoolExecutor(n_cores()) as pool:
        list(pool.map(partial(_warm_up, processors), _FLOAT_TYPES))
    return cache.writable / processors.name


def _class_named(name: str | None) -> ProcessorClass:
    """The jobs run what they compile, so this machine must belong to the class."""
    classes = {each.name: each for each in own_classes()}
    if not classes:
        raise InputError(
            "This processor is of no class that nanscale can compile for. Run a job instead, "
            "which fills the cache for this very processor."
        )
    if name is not None and name not in classes:
        raise InputError(
            f"This machine cannot compile for {name!r}. Give --processor one of the classes that "
            f"it belongs to: {', '.join(classes)}."
        )
    return classes[name or next(iter(classes))]


def _warm_up(processors: ProcessorClass, dtype: str) -> None:
    """Run the small jobs in a new process, since numba fixes its target when it is imported."""
    ended = subprocess.run(
        [sys.executable, "-P", "-m", "nanscale.jobs.warm_up", dtype],
        env=os.environ | processors.environment(),
        capture_output=True,
        text=True,
    )
    if ended.returncode:
        raise OSError(f"A job that compiles the kernels failed:\n{ended.stderr}")
