import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nanscale.engines.layout import plan_chunked_blocks, regular_edges


@given(
    st.lists(st.tuples(st.integers(1, 7), st.integers(1, 7)), min_size=1, max_size=3),
    st.integers(18, 24),
)
def test_blocks_are_both_runs_of_rows_and_boxes_of_whole_chunks(axes, row_bits):
    chunks = [regular_edges(length, step) for length, step in axes]
    layout = plan_chunked_blocks(chunks, 2**row_bits)
    if layout is None:
        assert math.prod(length for length, _ in axes) * 2**row_bits > 2**27
        return
    positions, seen = np.arange(layout.n_rows).reshape(layout.shape), []
    for index in range(layout.n_blocks):
        region = layout.region(index)
        assert positions[region].ravel().tolist() == list(layout.rows(index))
        assert all(side.start in edges for side, edges in zip(region, chunks, strict=True))
        seen += layout.rows(index)
    assert seen == list(range(layout.n_rows))
