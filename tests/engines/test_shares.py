import threading

import pytest

import nanscale as ns
from nanscale.engines.blocks import Mapped
from nanscale.engines.run import Run
from nanscale.engines.shares import Allowance, Share
from nanscale.engines.threads import ThreadEngine
from tests.engines import probes
from tests.engines.probes import N_BLOCKS, N_ROWS


def test_the_next_block_is_read_during_the_work_and_no_further(stored):
    is_read = [threading.Event() for _ in range(N_BLOCKS + 2)]
    is_read[N_BLOCKS].set()

    def number(block):
        return block.rows.start * N_BLOCKS // N_ROWS

    def note(block):
        is_read[number(block)].set()
        return block.values

    def work(block):
        at = number(block)
        return [(is_read[at + 1].wait(60), at + 2 < N_BLOCKS and is_read[at + 2].wait(0.05))]

    source = Mapped(probes.source_of(stored), note, 3)
    share = Share(source, range(N_BLOCKS), Allowance(0, 12, 0, reads_ahead=True))
    assert share.subtotals(work).total == [(True, False)] * N_BLOCKS


@pytest.mark.parametrize(("n_busy", "reads_ahead"), [(37, True), (38, False)])
def test_reading_ahead_needs_room_for_a_fifth_copy(stored, monkeypatch, n_busy, reads_ahead):
    monkeypatch.setattr(ThreadEngine, "memory", 2**27)  # A block has 720 kB.
    allowance = Allowance.of(probes.source_of(stored), ThreadEngine(1), n_busy, keep=True)
    assert allowance.reads_ahead == reads_ahead


def test_no_more_threads_work_than_the_budget_carries(stored, monkeypatch):
    monkeypatch.setattr("nanscale.engines.shares.ALWAYS_ALLOWED_BYTES", 0)
    at_work = threading.Lock()

    def work(_):
        if is_alone := at_work.acquire(blocking=False):
            threading.Event().wait(0.05)
            at_work.release()
        return [is_alone]

    with (
        ns.engine("threads", workers=4, memory="4MB"),
        Run().passes(probes.source_of(stored), "counting") as passes,
    ):
        assert passes.reduce(work) == [True] * N_BLOCKS


@pytest.mark.parametrize(
    ("memory", "between", "n_reads"), [("1GB", False, 1), ("1GB", True, 2), ("4MB", False, 2)]
)
def test_blocks_are_kept_for_the_next_passes_if_all_are_kept(stored, memory, between, n_reads):
    reads, run = [], Run()

    def note(block):
        reads.append(block.rows)
        return block.values

    def count_rows(source, **options):
        with run.passes(source, "counting", **options) as passes:
            assert passes.reduce(len) == N_ROWS

    source = Mapped(probes.source_of(stored), note, 3)
    with ns.engine("threads", workers=1, memory=memory), run:
        count_rows(source, keep_for_next=True)
        if between:
            count_rows(probes.source_of(stored))
        count_rows(source, keep=False)
        assert len(reads) == n_reads * N_BLOCKS
        count_rows(source)
        assert len(reads) == (n_reads + 1) * N_BLOCKS
