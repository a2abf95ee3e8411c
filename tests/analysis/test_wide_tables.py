"""Tables with so many levels or numbers that the search reduces them, and the stated limits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2_contingency
from sklearn.metrics import adjusted_rand_score

import nanscale as ns
from nanscale import thresholds
from nanscale.analysis.columns.dependence import Binned, dependence
from nanscale.analysis.search.memory import notify_if_over_budget, search_bytes
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.models.marginals import Marginals
from nanscale.models.schema import Schema
from tests import job_runs

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")
GROUPS = np.arange(600) % 3


def codes_of_groups(n_columns, n_levels):
    """Each group has a level of its own in each column, which 40% of its rows are given."""
    rng, shape = np.random.default_rng(0), (len(GROUPS), n_columns)
    own = rng.integers(n_levels, size=(3, n_columns))
    codes = np.where(rng.random(shape) < 0.4, own[GROUPS], rng.integers(n_levels, size=shape))
    return np.where(rng.random(shape) < 0.05, np.nan, codes), own


def test_the_axes_of_levels_are_the_principal_components_of_their_indicators():
    (codes, own), schema = codes_of_groups(110, 6), Schema((6,) * 110)
    marginals = Marginals.of(Block(codes), schema)
    embedding = marginals.embedding()
    points = embedding(Block(codes))
    centred = np.nan_to_num(schema.one_hot(codes) - marginals.level_shares) / embedding.level_scale
    left, strengths, _ = np.linalg.svd(centred, full_matrices=False)
    assert_allclose(np.abs(points[:, :2]), np.abs(left[:, :2] * strengths[:2]), atol=0.01)
    means = np.array([points[group == GROUPS].mean(axis=0) for group in range(3)])
    assert_array_equal(embedding.inverse(means), own)
    assert np.isnan(embedding(Block(np.full((1, 110), np.nan)))).all()


def test_columns_of_different_tiles_are_tested_like_any_others():
    codes = np.random.default_rng(0).integers(12, size=(3000, 50)).astype(float)
    binned = Binned.of(codes, Schema((12,) * 50))
    assert len(binned.tiles) > 1
    table = pd.crosstab(codes[:, 1], codes[:, 48])
    expected = max(chi2_contingency(table, lambda_=power).pvalue for power in (0, 1))
    assert dependence(binned, binned, np.ones(3000)).p_values[1, 48] == pytest.approx(expected)


@pytest.mark.slow
def test_many_levels_give_one_result_under_any_budget_and_after_saving(tmp_path):
    codes, _ = codes_of_groups(110, 6)
    frame = pd.DataFrame(codes).add_prefix("c").map(lambda code: f"v{code:.0f}", na_action="ignore")
    result = ns.analyze(frame, k=3)
    assert adjusted_rand_score(GROUPS, result.labels) == 1
    with ns.engine(workers=1, memory="1MB"):
        finer = ns.analyze(frame, k=3).cut(5)
    assert_array_equal(finer.labels, result.cut(5).labels)
    finer.save(tmp_path / "result")
    assert_array_equal(ns.load(tmp_path / "result").predict(frame), finer.labels)


def test_the_tables_of_many_levels_are_never_held_whole():
    codes, _ = codes_of_groups(60, 50)  # One table of all pairs of levels would take 72 MB.
    binned = Binned.of(codes, Schema((50,) * 60))
    tracemalloc.start()
    dependence(binned, binned, np.ones(len(codes)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.slow
def test_a_large_table_of_skewed_numbers_is_reduced_first(tmp_path, monkeypatch):
    monkeypatch.setattr(thresholds, "REDUCTION_MAX_CELLS", 40_000)
    rng = np.random.default_rng(0)
    logs = rng.normal(size=(3, 120))[GROUPS] + rng.normal(size=(len(GROUPS), 120))
    frame = pd.DataFrame(np.exp(logs)).add_prefix("gene ")
    frame["tissue"] = np.array(["skin", "liver", "lung"])[GROUPS]
    result = ns.analyze(frame, k=3)
    assert adjusted_rand_score(GROUPS, result.labels) == 1
    result.save(tmp_path / "result")
    assert "reduce" in job_runs.summary(tmp_path / "result")["timings"]
    assert_array_equal(ns.load(tmp_path / "result").predict(frame), result.labels)


@pytest.mark.parametrize(("memory", "n_notices"), [("200MB", 1), ("4GB", 0)])
def test_a_search_beyond_the_budget_gives_a_notice(memory, n_notices):
    with ns.engine(memory=memory):
        notify_if_over_budget(search_bytes(5000, Schema((50,) * 90)), run := Run(on_notice=None))
    assert len(run.notices) == n_notices


@pytest.mark.parametrize("k", [100_000, "2:1001"])
def test_too_many_clusters_are_refused_before_the_input_is_read(k):
    with pytest.raises(InputError, match="describes at most 1,000"):
        ns.analyze("absent.csv", k=k)


def test_too_many_columns_are_refused():
    with pytest.raises(InputError, match=r"500,000 columns, and the limit is 100,000.*transpose"):
        ns.analyze(np.zeros((20, 500_000), np.float32))
