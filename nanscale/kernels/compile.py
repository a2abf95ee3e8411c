"""The one place that sets numba's options and its cache."""

import functools
import hashlib
import os
import pickle
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import filelock
import numba
import platformdirs


def _if_offered(**options: Any) -> dict[str, Any]:
    """Keep the options that this numba offers. They are undocumented, and only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# No fastmath flag is set. "nnan" would delete the tests for gaps, and "reassoc" would let the
# order of a sum depend on the optimiser. The kernels ask for vectors and FMAs by name instead.
_OPTIONS = {"nogil": True, "error_model": "numpy", **_if_offered(no_cfunc_wrapper=True)}
_NOT_FOR_PYTHON = _if_offered(no_cpython_wrapper=True)
_UNCOUNTED = _if_offered(_nrt=False)
_njit: Any = numba.njit
_COMPILING = threading.RLock()  # Taken before any file's lock, so that threads cannot deadlock.


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk."""
    dispatcher = _njit(**_OPTIONS)(function)
    folder = _cache_folder()
    if folder is not None and hasattr(dispatcher, "compile"):
        _cache_in(folder, dispatcher)
    return dispatcher


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    return _njit(**_OPTIONS, **_NOT_FOR_PYTHON, **_UNCOUNTED)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a routine into each of its callers."""
    return _njit(**_OPTIONS, **_NOT_FOR_PYTHON, **_UNCOUNTED, forceinline=True)(function)


def inlined_by_numba(function: Callable[..., Any]) -> Any:
    """Compile a function only as part of its one caller.

    LLVM optimises a routine again for each function above it, so a long chain is slow to compile.
    """
    return _njit(**_OPTIONS, inline="always")(function)


def allocator(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that makes arrays."""
    return _njit(**_OPTIONS, **_NOT_FOR_PYTHON)(function)


def is_yet_to_cache(name: str) -> bool:
    """Whether there is a cache, and it lacks this kernel, named as `module.function`."""
    folder = _cache_folder()
    return folder is not None and not any(folder.glob(f"*/{name}-*.nbi"))


def _cache_in(folder: Path, dispatcher: Any) -> None:
    """Under a lock between processes, which numba does not offer.

    Two processes that save different signatures at once can pick the same file name, and numba
    would later load the wrong code. Under the lock the second also finds the first one's work.
    The cache is turned on only inside the lock, so a numba that went round it would cache nothing.
    """
    compile_unlocked = dispatcher.compile
    enable_once = functools.cache(functools.partial(_enable_cache, folder, dispatcher))

    def compile_locked(*arguments: Any, **options: Any) -> Any:
        with _COMPILING, filelock.FileLock(folder / f"{dispatcher.__name__}.lock"):
            enable_once()
            try:
                return compile_unlocked(*arguments, **options)
            except (pickle.UnpicklingError, EOFError):  # A full disk or a crash has cut a file.
                _remove_cached(dispatcher)
                return compile_unlocked(*arguments, **options)

    dispatcher.compile = compile_locked


def _remove_cached(dispatcher: Any) -> None:
    for file in Path(dispatcher.stats.cache_path).glob(f"*.{dispatcher.__name__}-*.nb[ic]"):
        file.unlink(missing_ok=True)


def _enable_cache(folder: Path, dispatcher: Any) -> None:
    config: Any = numba.config
    try:
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = users_folder
    except (AttributeError, TypeError, RuntimeError):
        warnings.warn(
            f"With numba {numba.__version__}, nanscale cannot keep its compiled kernels, so each "
            "process compiles them again. To start faster, install another version of numba.",
            RuntimeWarning,
            stacklevel=1,
        )


@functools.cache
def _cache_folder() -> Path | None:
    """The first folder that we own and can write, or None to compile in every process.

    It is named after all the kernels' source, because numba notices a change only in the file of
    the cached function, not in the routines that it calls.
    """
    sources = sorted(Path(__file__).parent.glob("*.py"))
    name = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    user = os.getuid() if hasattr(os, "getuid") else None
    roots: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "nanscale",
        lambda: platformdirs.user_cache_path("nanscale"),
        lambda: Path(tempfile.gettempdir()) / f"nanscale-kernels-{user}",
    ]
    for find_root in roots:
        try:
            root = find_root()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user is not None and root.lstat().st_uid != user:
                continue  # The cache holds code, so another user's folder is not to be trusted.
            (root / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
        except (KeyError, OSError, RuntimeError):
            continue
        return root / name
    return None
