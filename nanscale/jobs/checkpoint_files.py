"""The result of a pass as an .npz file. There is no pickle, so reading one runs no code.

It takes arrays, numbers, text, built-in containers, and nanscale's dataclasses and named tuples.
"""

import io
import json
import sys
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_CONTAINERS = {"list": list, "tuple": tuple, "dict": dict}


def to_bytes(value: Any) -> bytes:
    """Serialise the result of a pass. Raise TypeError if it holds an unsupported type."""
    arrays: list[np.ndarray] = []
    outline = json.dumps(_outline(value, arrays)).encode()
    file = io.BytesIO()
    np.savez(file, *arrays, outline=np.frombuffer(outline, np.uint8))
    return file.getvalue()


def from_bytes(content: bytes) -> Any:
    """Invert `to_bytes`. Raise ValueError for other or damaged content, by the zip's checksums."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
            return _rebuild(json.loads(arrays["outline"].tobytes()), arrays)
    except Exception as error:
        raise ValueError(f"This is no stored result of a pass: {error!r}") from error


def _outline(value: Any, arrays: list[np.ndarray]) -> Any:
    """Return the structure of `value` as JSON data, and append its arrays to `arrays`."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return ["array" if kind is np.ndarray else "scalar", f"arr_{len(arrays) - 1}"]
    if kind is range:
        return ["range", [value.start, value.stop, value.step]]
    if kind in _CONTAINERS.values():
        name, parts = kind.__name__, value.items() if kind is dict else value
    elif _is_record(kind):
        name = f"{kind.__module__}:{kind.__qualname__}"
        parts = [getattr(value, f.name) for f in fields(value)] if is_dataclass(kind) else value
    else:
        raise TypeError(f"A {kind.__name__} cannot be stored.")
    return [name, [_outline(part, arrays) for part in parts]]


def _rebuild(outline: Any, arrays: Any) -> Any:
    """Rebuild the value that `_outline` described."""
    if not isinstance(outline, list):
        return outline
    name, content = outline
    if name in ("array", "scalar"):
        return arrays[content] if name == "array" else arrays[content][()]
    parts = [_rebuild(part, arrays) for part in content]
    if name == "range":
        return range(*parts)
    if name in _CONTAINERS:
        return _CONTAINERS[name](parts)
    module, _, qualified = name.partition(":")
    if not _is_record(kind := vars(sys.modules[module])[qualified]):
        raise TypeError(f"{name} is none of nanscale's records.")
    if not is_dataclass(kind):
        return tuple.__new__(kind, parts)
    record: Any = object.__new__(kind)  # type: ignore[arg-type]
    for field, part in zip(fields(kind), parts, strict=True):
        object.__setattr__(record, field.name, part)
    return record


def _is_record(kind: Any) -> bool:
    """Return whether `kind` is one of nanscale's dataclasses or named tuples."""
    is_ours = isinstance(kind, type) and kind.__module__.startswith("nanscale.")
    return is_ours and (is_dataclass(kind) or hasattr(kind, "_fields"))
