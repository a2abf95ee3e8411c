import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nanscale.kernels import assign as kernel
from nanscale.kernels import sums
from nanscale.kernels.assign import (
    accumulate,
    assign,
    assign_and_accumulate,
    assign_and_accumulate_moves,
    distances_to,
)
from nanscale.kernels.distances import CITY_BLOCK, EUCLIDEAN, SQUARED_EUCLIDEAN, Distance
from nanscale.kernels.pairs import pair_sums
from tests import oracles

KINDS = [SQUARED_EUCLIDEAN, EUCLIDEAN, CITY_BLOCK]
distances = st.builds(Distance.with_partial, st.sampled_from(KINDS), st.booleans())
BY_FLAG = {False: SQUARED_EUCLIDEAN, True: CITY_BLOCK}


@pytest.fixture(autouse=True, scope="module")
def lattice_at_any_size():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "_LEAST_FOR_LATTICE", 0)
        yield


@given(oracles.problems(), st.integers(0, 2**32))
def test_few_rows_get_the_same_bits_without_the_lattice(problem, seed):
    rows, centers, weights = problem
    moved = centers + 0.1 * np.random.default_rng(seed).normal(size=centers.shape)

    def found_from(least):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(kernel, "_LEAST_FOR_LATTICE", least)
            first, whole = assign_and_accumulate(rows, weights, centers, SQUARED_EUCLIDEAN)
            labels = first.labels.copy()
            second, changes = assign_and_accumulate_moves(rows, weights, moved, first)
        return [labels, *whole, second.labels, *changes], second

    (plain, labelling), (tiled, _) = found_from(np.inf), found_from(0)
    np.testing.assert_equal(plain, tiled)
    if len(centers) > 1:
        ordered = np.sort(oracles.distances(rows, moved) ** 0.5)
        is_sound = labelling.margins <= ordered[:, 1] - ordered[:, 0] + 1e-14
        assert is_sound[labelling.labels >= 0].all()


@pytest.mark.slow
@settings(max_examples=200)
@given(oracles.problems(), distances)
def test_labels_and_sums_equal_the_oracle(problem, distance):
    rows, centers, weights = problem
    assignment, found = assign_and_accumulate(rows, weights, centers, distance, 1e-3)
    labels = oracles.labels(rows, centers, distance.name == "cityblock")
    np.testing.assert_array_equal(assignment.labels, labels)

    own = oracles.distances(rows, centers, distance.name == "cityblock", distance.is_partial).min(
        axis=1
    )
    np.testing.assert_allclose(distances_to(rows, labels, centers, distance), own, rtol=1e-12)
    members = (labels == np.arange(len(centers))[:, None]) * (1.0 if weights is None else weights)
    alphas = members * (oracles.factors(rows) if distance.is_partial else 1)
    alphas = alphas / np.sqrt(own + 1e-3) if distance.name == "euclidean" else alphas
    for result in (found, accumulate(rows, weights, labels, own, centers, distance, 1e-3)):
        pull = alphas @ np.nan_to_num(rows - centers[labels])
        np.testing.assert_allclose(result.pull, pull, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(result.mass, alphas @ ~np.isnan(rows), rtol=1e-12)
        np.testing.assert_allclose(result.scalars[:, sums.WEIGHT], members.sum(axis=1))
        np.testing.assert_allclose(result.scalars[:, sums.ERROR], members @ distance.of(own))


@given(
    oracles.problems(),
    st.booleans(),
    st.sampled_from([1e-30, 1e-6, 1e4, 1e12, 1e30]),
    st.integers(0, 3),
)
def test_lattice_scores_never_decide_a_label(problem, cityblock, size, trouble):
    rows, centers, _ = problem
    if trouble == 0:  # Any unit.
        rows, centers = rows * size, centers * size
    elif trouble == 1:  # Any origin.
        rows, centers = rows + size, centers + size
    elif trouble == 2:  # A group far from the others.
        rows[::2] += size
        centers[::2] += size
    else:  # Outliers.
        rows[::7] *= size
    found = assign(rows, centers, BY_FLAG[cityblock]).labels
    all_distances = oracles.distances(rows, centers, cityblock)
    chosen = all_distances[np.arange(len(rows)), found]
    np.testing.assert_allclose(chosen, all_distances.min(axis=1), rtol=1e-13)


@given(oracles.problems(), st.booleans(), st.integers(0, 2**32))
def test_bounds_are_sound_and_change_nothing(problem, cityblock, seed):
    rows, centers, weights = problem
    rng, distance, earlier = np.random.default_rng(seed), BY_FLAG[cityblock], None
    for size in (0.3, 0.03, 0.0, 1e-3, 0.01):
        centers = centers + size * rng.normal(size=centers.shape) * rng.random((len(centers), 1))
        earlier, with_bounds = assign_and_accumulate(rows, weights, centers, distance, 0, earlier)
        fresh, without = assign_and_accumulate(rows, weights, centers, distance)
        np.testing.assert_array_equal(earlier.labels, fresh.labels)
        np.testing.assert_array_equal(with_bounds.pull, without.pull)
        if len(centers) > 1:
            ordered = np.sort(
                oracles.distances(rows, centers, cityblock) ** (1 if cityblock else 0.5)
            )
            is_sound = earlier.margins <= ordered[:, 1] - ordered[:, 0] + 1e-14
            assert is_sound[fresh.labels >= 0].all()


@pytest.mark.parametrize("cityblock", [False, True])
@pytest.mark.parametrize("n_features", [1, 31, 33, 130, 700])
def test_rows_at_the_walls_and_corners_of_the_lattice(n_features, cityblock):
    """Sums of 16-bit squares come closest to overflowing there."""
    rng = np.random.default_rng(n_features)
    rows = rng.normal(size=(900, n_features))
    rows[1::7] = rng.choice([-1, 1], rows[1::7].shape) * rng.uniform(2, 20, (len(rows[1::7]), 1))
    rows[2::7] = rng.standard_cauchy(rows[2::7].shape)
    centers = np.r_[rows[:15], -rows[1:40:7]]
    rows[rng.random(rows.shape) < rng.random((900, 1))] = np.nan
    found = assign(rows.astype(np.float32), centers, BY_FLAG[cityblock])
    rows = rows.astype(np.float32)
    np.testing.assert_array_equal(found.labels, oracles.labels(rows, centers, cityblock))
    ordered = np.sort(oracles.distances(rows, centers, cityblock) ** (1 if cityblock else 0.5))
    assert np.all((found.margins <= ordered[:, 1] - ordered[:, 0] + 1e-12)[found.labels >= 0])


def test_bounds_skip_the_search_when_centres_barely_move():
    rows, _, centers = oracles.blobs(2000, 8, 5)
    earlier = assign(rows, centers, SQUARED_EUCLIDEAN)
    wrong = (earlier.labels + 1) % 5
    earlier.labels[:] = wrong  # Only a row that is searched again can lose this label.
    assert np.mean(assign(rows, centers + 1e-3, SQUARED_EUCLIDEAN, earlier).labels == wrong) > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("move", [0, 1e-3, 0.05, 1])
@pytest.mark.parametrize("n_features", [3, 40, 300])
def test_any_share_of_doubtful_rows_over_many_tiles(n_features, move):
    rows, _, before = oracles.blobs(9001, n_features, 5, apart=n_features**-0.5)
    rows[::500] = np.nan
    after = before + move * np.random.default_rng(0).normal(size=before.shape) / n_features**0.5
    was, now = (oracles.labels(rows, centers) for centers in (before, after))

    def pull(labels):
        return np.stack([np.nansum(rows[labels == at] - after[at], axis=0) for at in range(5)])

    earlier = assign(rows, before, SQUARED_EUCLIDEAN)
    labelling, whole = assign_and_accumulate(rows, None, after, SQUARED_EUCLIDEAN, 0, earlier)
    np.testing.assert_array_equal(labelling.labels, now)
    np.testing.assert_allclose(whole.pull, pull(now), atol=1e-8)

    earlier = assign(rows, before, SQUARED_EUCLIDEAN)
    labelling, changes = assign_and_accumulate_moves(rows, None, after, earlier)
    np.testing.assert_array_equal(labelling.labels, now)
    np.testing.assert_allclose(changes.pull, pull(now) - pull(was), atol=1e-8)


def test_a_block_of_no_rows():
    assignment, found = assign_and_accumulate(
        np.empty((0, 3)), None, np.ones((2, 3)), SQUARED_EUCLIDEAN
    )
    assert assignment.labels.shape == (0,)
    assert not found.mass.any()


@given(oracles.problems(most_rows=40), st.booleans())
def test_pair_sums_equal_the_oracle(problem, cityblock):
    rows = problem[0]
    expected = oracles.distances(rows, rows[::-2].astype(float), cityblock)
    np.testing.assert_allclose(
        pair_sums(rows, rows[::-2], BY_FLAG[cityblock]), expected, rtol=1e-12
    )


@pytest.mark.slow
@pytest.mark.skipif(os.uname().machine != "x86_64", reason="the targets are x86")
@pytest.mark.parametrize("features", ["+avx2,+fma", ""])
def test_another_cpu_target_gives_the_same_labels(features, tmp_path):
    """AVX2 with the vector width that this machine does not use itself, and plain x86-64."""
    code = """
import numpy as np
from nanscale.kernels import vectors
import llvmlite.binding
if not llvmlite.binding.get_host_cpu_features().get("avx512f"):
    vectors.LANES = 16
from nanscale.kernels import assign as kernel
from nanscale.kernels.assign import assign
from nanscale.kernels.distances import DISTANCES
from tests import oracles
kernel._LEAST_FOR_LATTICE = 0
for n_clusters in (3, 20, 50):
    rows, _, centers = oracles.blobs(999, 21, n_clusters, apart=0.3)
    for cityblock in (False, True):
        found = assign(rows, centers, DISTANCES["cityblock" if cityblock else "euclidean"]).labels
        assert (found == oracles.labels(rows, centers, cityblock)).all()
"""
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    target["NUMBA_CACHE_DIR"] = str(tmp_path)
    subprocess.run([sys.executable, "-c", code], env=os.environ | target, check=True)
