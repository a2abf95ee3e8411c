"""What a worker must have and reach, and the message that says which worker lacks what."""

import pickle
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

import cloudpickle

from nanscale.engines.blocks import Reader, Source
from nanscale.engines.retries import retry
from nanscale.errors import InputError, listed
from nanscale.version import __version__

_INSTALL = "Give every worker the environment of this process."
_SHARE = "Use object storage, or a folder that every worker has mounted at the same path."


class UnfitWorkers(InputError):
    """The cluster is at fault, so the same job may be resumed once it is mended."""


@dataclass(frozen=True)
class Requirement:
    """`check` raises on a worker that cannot do `what`."""

    what: str
    check: Callable[[], object]
    remedy: str


INSTALLATION = Requirement(
    "import what nanscale needs", partial(import_module, "nanscale.io.data"), _INSTALL
)


def shared_folder(filesystem: Any, path: str, what: str) -> Requirement:
    """Require that workers see a folder that this process has made, and can write in it."""
    return Requirement(f"write to {what}", partial(_write_in, filesystem, path), _SHARE)


def same_files(source: Source, fingerprint: str) -> Requirement:
    """Require that workers see the input's files. Zarr would read absent ones as fill values."""
    return Requirement("read the input", partial(_expect, source.fingerprint, fingerprint), _SHARE)


def same_rows(source: Source) -> Requirement:
    """Require that workers read the first, middle and last block as this process does."""
    last = source.layout.n_blocks - 1
    checksums = partial(_checksums, [source.reader(at) for at in sorted({0, last // 2, last})])
    return Requirement("read the input", partial(_expect, checksums, checksums()), _SHARE)


def fault_finder(requirements: Sequence[Requirement]) -> Callable[[], str]:
    """A function that gives a worker's first fault, or "".

    Being nested, it is pickled with its code, and so runs where nanscale is not installed.
    """
    version = __version__
    packed = [
        (requirement.what, cloudpickle.dumps(requirement.check), requirement.remedy)
        for requirement in requirements
    ]

    def examine() -> str:
        try:
            installed = import_module("nanscale").__version__
        except (ImportError, AttributeError):
            return f"nanscale is not installed. {_INSTALL}"
        if installed != version:
            return f"nanscale has the version {installed}, and {version} here. {_INSTALL}"
        for what, check, remedy in packed:
            try:
                pickle.loads(check)()
            except Exception as error:
                return f"cannot {what} ({type(error).__name__}: {error}). {remedy}"
        return ""

    return examine


def raise_on_faults(faults: Mapping[str, str]) -> None:
    """Raise if any worker's `fault_finder` found a fault."""
    by_fault = defaultdict(list)
    for worker, fault in sorted(faults.items()):
        if fault:
            by_fault[fault].append(worker)
    if messages := [
        f"Worker{'s' * (len(workers) > 1)} {listed(workers, 4)}: {fault}"
        for fault, workers in by_fault.items()
    ]:
        raise UnfitWorkers(" ".join(messages[:4]))


def _write_in(filesystem: Any, path: str) -> None:
    if "file" in filesystem.protocol and not filesystem.isdir(path):
        raise FileNotFoundError("the worker has no such folder")
    trial = f"{path}/.trial-{uuid.uuid4().hex}"
    filesystem.pipe_file(trial, b"")
    filesystem.rm_file(trial)


def _expect(find: Callable[[], object], expected: object) -> None:
    if find() != expected:
        raise FileNotFoundError("the worker finds other data at that path, or none")


def _checksums(readers: Sequence[Reader]) -> list[int]:
    return [zlib.crc32(retry(read).values.tobytes()) for read in readers]
