import threading

import numpy as np

import nanscale as ns
from nanscale.engines.blocks import Block
from nanscale.methods.local_passes import side_by_side

MANY, FEW = Block(np.zeros((5000, 10))), Block(np.zeros((10, 10)))


def threads_of(rows):
    return side_by_side(lambda _: threading.get_ident(), range(4), rows)


def test_cases_run_at_once_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)
    with ns.engine("threads", workers=2):
        assert side_by_side(lambda case: (both.wait(), case)[1], range(4), MANY) == [0, 1, 2, 3]


def test_work_on_few_rows_and_nested_work_stay_in_their_thread():
    with ns.engine("threads", workers=2):
        assert set(threads_of(FEW)) == {threading.get_ident()}
        nested = side_by_side(lambda _: {threading.get_ident(), *threads_of(MANY)}, range(2), MANY)
    assert list(map(len, nested)) == [1, 1]
