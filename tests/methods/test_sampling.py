import numpy as np
import pytest

import nanscale as ns
from nanscale.engines.run import Run
from nanscale.io.data import table_of
from nanscale.methods.sampling import sample as pilot


@pytest.mark.parametrize("usable", [1, 0.05, 1e-3])
def test_the_horizon_never_changes_the_sample(monkeypatch, usable):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50_000, 2))
    rows[rng.random(len(rows)) > usable] = np.nan
    source = table_of(ns.open(rows)).source
    monkeypatch.setattr(pilot, "sample_size", lambda *_: 200)

    def drawn():
        with Run().passes(source, "drawing") as passes:
            return passes.run(pilot.draw_sample(3, source, np.random.default_rng(1)))

    within = drawn()
    monkeypatch.setattr(pilot, "_HORIZON", np.inf)
    n_usable = np.count_nonzero(~np.isnan(rows[:, 0]))
    assert (len(within.rows), within.is_whole) == (min(200, n_usable), n_usable <= 200)
    np.testing.assert_array_equal(within.rows.positions, drawn().rows.positions)
