"""Leave a routine to be optimised and turned into machine code by the kernel that calls it.

numba would do both for the routine alone, and again for each function above it, though only the
kernel's copy ever runs. That is a fifth of the compile time. The hooks here are undocumented: where
a version of numba has other ones, its own steps run.
"""

from collections.abc import Callable
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HOOKS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module")


class _OnlyLinked(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep a copy for the callers. LLVM emits only the globals, which numba looks up."""
        self._shared_module = self._final_module.clone()
        pairs = zip(self._shared_module.functions, self._final_module.functions, strict=True)
        for shared, own in pairs:
            if not own.is_declaration:
                if own.linkage == Linkage.external:
                    shared.linkage = Linkage.linkonce_odr  # Several callers may each bring it.
                own.linkage = Linkage.available_externally
        super()._finalize_final_module()


class RoutineCompiler(Compiler):
    """numba's `pipeline_class` for a function that only compiled code calls."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = _OnlyLinked(self.state.targetctx.codegen(), function.__qualname__)
        has_hooks = all(hasattr(JITCodeLibrary, name) for name in _HOOKS)
        if has_hooks and hasattr(library, "_shared_module"):
            self.state.library = library
        return super().compile_extra(function)
