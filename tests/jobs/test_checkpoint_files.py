import io
import json
import pickle

import numpy as np
import pytest

from nanscale.engines.blocks import Block
from nanscale.jobs.checkpoint_files import from_bytes, to_bytes
from nanscale.kernels.sums import Sums


def test_values_come_back_as_they_were():
    columns = np.asfortranarray(np.arange(6, dtype="f4").reshape(2, 3))
    value = {
        (1, "a"): [None, True, 2**70, 0.1, float("-inf"), np.float64(0.3), np.int8(3)],
        "records": (Block(columns, rows=range(3, 5)), Sums(*np.eye(3))),
    }
    found = from_bytes(to_bytes(value))
    assert repr(found) == repr(value)
    assert found["records"][0].values.flags.f_contiguous
    assert found["records"][0].values.flags.writeable


@pytest.mark.parametrize("value", [len, np.array([None]), [object()], np.ma.zeros(1)])
def test_other_kinds_are_refused(value):
    with pytest.raises(TypeError):
        to_bytes(value)


def with_outline(outline, **arrays):
    file = io.BytesIO()
    np.savez(file, outline=np.frombuffer(json.dumps(outline).encode(), np.uint8), **arrays)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"",
        pickle.dumps([1]),
        to_bytes(np.zeros(99)).replace(bytes(400), bytes(399) + b"1"),
        with_outline(["builtins:print", ["text"]]),
        with_outline(["nanscale.jobs.checkpoint_files:to_bytes", [1]]),
        with_outline(["array", "objects"], objects=np.array([None])),
    ],
    ids=["empty", "pickle", "a changed bit", "another's name", "a function", "pickled array"],
)
def test_nothing_else_is_read(content):
    with pytest.raises(ValueError, match="no stored result"):
        from_bytes(content)
