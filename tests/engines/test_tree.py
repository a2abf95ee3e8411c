from functools import reduce
from itertools import chain
from operator import add

from hypothesis import given
from hypothesis import strategies as st

from nanscale.engines.remote import add_up, added_on_workers
from nanscale.engines.tree import Subtotals, even_runs, subtrees_within
from tests.engines.probes import Bracketed


def halved(blocks):
    if len(blocks) == 1:
        return str(blocks[0])
    return f"({halved(blocks[: len(blocks) // 2])} {halved(blocks[len(blocks) // 2 :])})"


@given(st.integers(1, 3000), st.integers(1, 1000))
def test_any_number_of_workers_adds_in_the_same_tree(n_blocks, n_workers):
    runs = even_runs(n_blocks, n_workers)
    assert list(chain(*runs)) == list(range(n_blocks))
    assert len(runs) == min(n_blocks, n_workers)
    assert max(map(len, runs)) <= 1.15 * n_blocks / len(runs) + 1

    subtotals = [
        Subtotals.of(map(Bracketed, run), subtrees_within(run, range(n_blocks))) for run in runs
    ]
    assert max(len(each.sums) for each in subtotals) <= 8
    for_the_driver = added_on_workers(subtotals, lambda group: add_up(*group))
    assert len(for_the_driver) <= 16
    assert reduce(add, for_the_driver).total == halved(range(n_blocks))
