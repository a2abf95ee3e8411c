"""The one place that sets numba's options and its cache."""

import contextlib
import hashlib
import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numba

from nanscale.kernels.cache import Cache, find_cache
from nanscale.kernels.linking import RoutineCompiler
from nanscale.kernels.processors import CLASS_IN_USE, CPU_FEATURES, targeted_class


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
_NOT_FOR_PYTHON = {"pipeline_class": RoutineCompiler, **_if_offered(no_cpython_wrapper=True)}
_UNCOUNTED = _if_offered(_nrt=False)
_njit: Any = numba.njit
_COMPILING = threading.RLock()  # Taken before any file's lock, so that threads cannot deadlock.


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code on disk.

    It is given all its arrays. So it counts no references, and compiles in less time.
    """
    return _with_cache(_njit(**_OPTIONS, **_UNCOUNTED)(function))


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a function that makes arrays."""
    return _with_cache(_njit(**_OPTIONS)(function))


def _with_cache(dispatcher: Any) -> Any:
    if hasattr(dispatcher, "compile"):  # With NUMBA_DISABLE_JIT, it is the function itself.
        _Overloads(find_cache(), dispatcher).attach()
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


def is_cached(dispatcher: Any, *arguments: Any) -> bool:
    """Return whether the cache has this kernel for such arguments. If none are given, any do."""
    if not isinstance(overloads := getattr(dispatcher, "_cache", None), _Overloads):
        return True  # Nothing is compiled, so there is nothing to wait for.
    return overloads.has(tuple(map(numba.typeof, arguments)))


class _Overloads:
    """A kernel's machine code for each signature, in the place of numba's own cache.

    numba's cache fits one processor, must be writable, and can be corrupted by two processes that
    save at once. It also sets up the whole compiler before it loads anything, which takes longer
    than loading all kernels of a job.
    """

    def __init__(self, cache: Cache, dispatcher: Any) -> None:
        self._cache, self._dispatcher = cache, dispatcher
        self._name = f"{dispatcher.__module__.rpartition('.')[2]}.{dispatcher.__name__}"
        self._compile = dispatcher.compile
        self.cache_path = str(cache.writable)  # For numba's `stats`.

    def attach(self) -> None:
        """Make the dispatcher load from here and save here."""
        self._dispatcher._cache = self
        self._dispatcher.compile = self._compile_once
        # This hook imports numba's extensions from all installed packages. Kernels use none.
        self._dispatcher._compilation_chain_init_hook = lambda: None

    def has(self, signature: Any) -> bool:
        """Return whether the cache has code for a signature, or for any if it is empty."""
        if signature:
            return any(map(self._cache.has, self._entries(signature)))
        patterns = [f"{target}/{self._name}-*.code" for target in self._targets()]
        return any(any(each.glob(found)) for each in self._cache.readable for found in patterns)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return numba's result of compiling for a signature, or None if it is not stored."""
        for content in filter(None, map(self._cache.read, self._entries(signature))):
            # A crash may have cut the file.
            with _warning_if_unsupported(), contextlib.suppress(pickle.UnpicklingError, EOFError):
                from numba.core.compiler import CompileResult
                from numba.core.runtime import rtsys

                if self._dispatcher.targetoptions.get("_nrt", True):  # This takes 50 ms.
                    rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Store numba's result of compiling, unless it holds addresses of this process."""
        with _warning_if_unsupported():
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                self._cache.write(self._entries(signature)[0], dumps(result._reduce()))

    def _compile_once(self, signature: Any) -> Any:
        """Compile or load. If another process is compiling the same, wait for its result."""
        entries = self._entries(signature)
        with _COMPILING, self._cache.making(next(filter(self._cache.has, entries), entries[0])):
            return self._compile(signature)

    def _entries(self, signature: Any) -> list[str]:
        return [f"{target}/{self._name}-{_digest(signature)}.code" for target in self._targets()]

    def _targets(self) -> list[str]:
        """Name the targets whose code can run here. numba compiles for the first."""
        of_class = [CLASS_IN_USE.name] if CLASS_IN_USE else []
        if targeted_class():
            return of_class
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        return [f"native-{_digest((processor, CPU_FEATURES))}", *of_class]


def _digest(value: Any) -> str:
    return hashlib.sha256(str(value).encode()).hexdigest()[:16]


@contextlib.contextmanager
def _warning_if_unsupported() -> Iterator[None]:
    """Go on without the cache if numba has changed the undocumented parts that it needs."""
    try:
        yield
    except (ImportError, AttributeError, TypeError):
        warnings.warn(
            f"With numba {numba.__version__}, nanscale cannot keep its compiled kernels, so each "
            "process compiles them again. To start faster, install another version of numba.",
            RuntimeWarning,
            stacklevel=1,
        )
