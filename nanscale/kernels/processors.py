"""Classes of processors, and the one whose kernels this process uses.

numba compiles for the very processor that it runs on. `nanscale compile` compiles for a class
instead, and every processor that has the features of that class can load the result.
"""

import platform
from typing import Any, NamedTuple

import llvmlite.binding
import numba

from nanscale.kernels.cache import find_cache


class ProcessorClass(NamedTuple):
    """The processors of one architecture that have a set of features."""

    name: str
    machines: tuple[str, ...]  # What `platform.machine` calls the architecture.
    llvm_name: str
    llvm_features: str

    @property
    def features(self) -> list[str]:
        return self.llvm_features.split(",") if self.llvm_features else []

    def environment(self) -> dict[str, str]:
        """Return the variables that make a new process compile for this class."""
        return {"NUMBA_CPU_NAME": self.llvm_name, "NUMBA_CPU_FEATURES": self.llvm_features}


_X86 = ("x86_64", "AMD64")
_V2 = "+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
_V3 = f"{_V2},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+xsave"
_V4 = f"{_V3},+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl"
CLASSES = (  # The fastest comes first.
    ProcessorClass("x86-64-v4", _X86, "x86-64-v4", _V4),
    ProcessorClass("x86-64-v3", _X86, "x86-64-v3", _V3),
    ProcessorClass("x86-64-v2", _X86, "x86-64-v2", _V2),
    ProcessorClass("armv8-a", ("aarch64", "arm64"), "generic", ""),
)


def own_features() -> list[str]:
    """Return the features that numba compiles for, such as "+avx2": by default, the host's."""
    features: Any = getattr(numba.config, "CPU_FEATURES", "")  # None for the host's.
    if features is None and not getattr(numba.config, "ENABLE_AVX", True):
        features = ""
    try:
        text = llvmlite.binding.get_host_cpu_features().flatten() if features is None else features
    except RuntimeError:
        text = ""
    return text.split(",")


def own_classes() -> list[ProcessorClass]:
    """Return the classes that this processor belongs to, the fastest first."""
    machine, features = platform.machine(), set(own_features())
    return [each for each in CLASSES if machine in each.machines and features >= {*each.features}]


def targeted_class() -> ProcessorClass | None:
    """Return the class that numba compiles for, if this process has its `environment`."""
    target = tuple(getattr(numba.config, name, None) for name in ("CPU_NAME", "CPU_FEATURES"))
    return next((c for c in own_classes() if (c.llvm_name, c.llvm_features) == target), None)


# The class whose kernels this process loads, or None if the cache has none that it can run.
CLASS_IN_USE = targeted_class() or next(
    (each for each in own_classes() if find_cache().has(each.name)), None
)
# The features that decide the width of vectors. Buffers are laid out by it, so a kernel that the
# class lacks is compiled with the same width.
CPU_FEATURES = CLASS_IN_USE.features if CLASS_IN_USE else own_features()
