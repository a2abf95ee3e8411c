"""Which columns the screen leaves out."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from nanscale.analysis.columns.dependence import Binned, dependence, midranks
from nanscale.analysis.columns.modes import has_modes
from nanscale.analysis.columns.screen import screen
from nanscale.engines.blocks import Block
from nanscale.models.schema import Schema

N = 1500


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def screened(columns, required=(), is_grid=False):
    """The reason for each column that is left out. Integer columns are categories."""
    schema = Schema(tuple(c.max() + 1 if c.dtype.kind == "i" else 0 for c in columns.values()))
    values = np.stack([*columns.values()], axis=1).astype(float)
    rows = Block(values, None, range(len(values)))
    found = screen(rows, schema, list(columns), required, is_grid, np.random.default_rng(0))
    return {
        n: why for n, why, kept in zip(columns, found.why, found.is_kept, strict=True) if not kept
    }


def grouped(rng):
    classes = rng.integers(2, size=N)
    return {name: 1.5 * classes + rng.normal(size=N) for name in "abc"}


def test_the_p_value_is_that_of_the_milder_of_two_tests(rng):
    first = rng.integers(3, size=400)
    second = np.where(rng.random(400) < 0.15, first, rng.integers(4, size=400))
    values = np.stack([first, second], axis=1).astype(float)
    values[:40, 0] = values[30:90, 1] = np.nan
    binned = Binned.of(values, Schema((3, 4)))
    table = np.histogram2d(*values[90:].T, bins=(3, 4))[0]
    expected = max(chi2_contingency(table, lambda_=power).pvalue for power in (0, 1))
    assert dependence(binned, binned, np.ones(400)).p_values[0, 1] == pytest.approx(expected)


def test_unrelated_columns_are_left_out_unless_asked_for(rng):
    idle = {"flag": rng.integers(2, size=N), "tail": rng.lognormal(size=N), "even": rng.random(N)}
    assert set(screened(grouped(rng) | idle)) == set(idle)
    assert set(screened(grouped(rng) | idle, required=["flag"])) == {"tail", "even"}


def test_a_dependence_that_quarters_even_out_is_seen(rng):
    along = rng.random(4000)
    wave = np.sin(8 * np.pi * along) + rng.normal(size=4000) / 10
    assert list(screened({"along": along, "wave": wave, "idle": rng.random(4000)})) == ["idle"]


def test_the_independent_axes_of_a_square_grid_of_clusters_stay(rng):
    axes = {name: 6.0 * rng.integers(3, size=N) + rng.normal(size=N) for name in "xy"}
    assert set(screened(axes | {"flag": rng.integers(2, size=N)})) == {"flag"}


@pytest.mark.parametrize("kind", ["units", "logarithm", "bands", "words"])
def test_columns_that_restate_each_other_do_not_vouch_for_each_other(rng, kind):
    first = rng.integers(3, size=N) if kind == "words" else rng.lognormal(size=N)
    second = {
        "units": lambda: (1.8 * first + 32).round(2),
        "logarithm": lambda: np.log(first),
        "bands": lambda: np.digitize(first, [0.5, 2]),
        "words": lambda: 2 - first,
    }[kind]()
    left_out = screened(grouped(rng) | {"first": first, "second": second})
    assert set(left_out) == {"first", "second"}
    assert left_out["second"] == "It restates 'first'."


def test_a_copy_of_a_telling_column_counts_once_but_on_a_grid(rng):
    columns = grouped(rng)
    columns["copy"] = 2 * columns["a"]
    assert screened(columns) == {"copy": "It restates 'a'."}
    assert screened(columns, is_grid=True) == {}


def test_if_no_column_tells_anything_all_stay(rng):
    assert screened({name: rng.normal(size=N) for name in "abc"}) == {}


def test_a_wide_table_is_screened_against_some_of_its_columns(rng):
    shifts = 2.0 * rng.integers(2, size=(400, 1)) * (np.arange(1200) % 3 > 0)
    values = shifts + rng.normal(size=shifts.shape)
    left_out = screened({str(at): column for at, column in enumerate(values.T)})
    assert all(int(name) % 3 == 0 for name in left_out)
    assert len(left_out) > 390


def test_one_cloud_has_one_mode_whatever_its_heaps(rng):
    columns = [
        rng.normal(size=N),
        rng.random(N),
        rng.lognormal(0, 2, N),
        rng.poisson(30, N) * 1.0,
        np.maximum(rng.normal(size=N), 0),
    ]
    assert not any(map(has_modes, columns))
    assert has_modes(rng.normal(size=N) + 5 * (rng.random(N) < 0.3))


def test_midranks_are_those_of_pandas_with_ties_and_gaps():
    values = np.random.default_rng(0).choice([np.nan, -1.5, -0.0, 0.0, 2, 7], (3000, 50))
    values[:, 3] = np.nan
    frame = pd.DataFrame(values)
    np.testing.assert_allclose(midranks(values), (frame.rank() - 0.5) / frame.count())
