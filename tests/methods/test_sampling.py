import numpy as np
import pytest

import nanscale as ns
from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses
from nanscale.engines.run import Run
from nanscale.io.array_source import in_memory
from nanscale.io.data import table_of
from nanscale.methods.sampling import sample


@pytest.mark.parametrize("usable", [1, 0.05, 1e-3])
def test_the_horizon_never_changes_the_sample(monkeypatch, usable):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50_000, 2))
    rows[rng.random(len(rows)) > usable] = np.nan
    source = table_of(ns.open(rows)).source
    monkeypatch.setattr(sample, "sample_size", lambda *_: 200)

    def drawn():
        with Run().passes(source, "drawing") as passes:
            return passes.run(sample.draw_sample(3, source, np.random.default_rng(1)))

    within = drawn()
    monkeypatch.setattr(sample, "_HORIZON", np.inf)
    n_usable = np.count_nonzero(~np.isnan(rows[:, 0]))
    assert (len(within.rows), within.is_whole) == (min(200, n_usable), n_usable <= 200)
    np.testing.assert_array_equal(within.rows.positions, drawn().rows.positions)


def draw(rows, weights=None, **options):
    block = Block(rows, weights, range(len(rows)))
    program = sample.draw_sample(3, in_memory(rows, weights), np.random.default_rng(0), **options)
    return BlockPasses(block).run(program)


def test_rows_are_drawn_by_weight_unless_told_otherwise():
    rows, weights = np.arange(20_000.0)[:, None], np.tile([1.0, 9.0], 10_000)
    by_weight, evenly = (draw(rows, weights, size=1000, by_weight=each) for each in (True, False))
    assert np.mean(by_weight.rows.positions % 2) == pytest.approx(0.9, abs=0.04)
    assert by_weight.rows.weights.sum() == pytest.approx(weights.sum(), rel=0.1)
    assert np.mean(evenly.rows.positions % 2) == pytest.approx(0.5, abs=0.05)
    np.testing.assert_array_equal(evenly.rows.weights, weights[evenly.rows.positions])


@pytest.mark.parametrize(("n_rows", "n_drawn"), [(1000, 1000), (1001, 100)])
def test_a_first_stage_is_a_tenth_unless_all_rows_fit(n_rows, n_drawn):
    drawn = draw(np.ones((n_rows, 2)), size=1000, is_first_stage=True)
    assert (len(drawn.rows), drawn.is_whole) == (n_drawn, n_rows == n_drawn)
    assert drawn.profile.n_usable_rows == n_rows
