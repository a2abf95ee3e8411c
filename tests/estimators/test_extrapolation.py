"""Where gaps make K-means creep, its late steps go beyond the means."""

import numpy as np
import pytest

import nanscale as ns
from nanscale.methods.relocation import mean
from tests import oracles


def lloyd(rows, centers, max_iter=1000):
    """The centres, and the steps that moved them."""
    for n_steps in range(max_iter):
        labels = oracles.labels(rows, centers)
        means = np.stack([np.nanmean(rows[labels == at], axis=0) for at in range(len(centers))])
        if np.allclose(means, centers, rtol=0, atol=1e-12):
            return centers, n_steps
        centers = means
    return centers, max_iter


def cloud(seed, gaps):
    """A round one, in which the centres are nearly free to turn."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(40_000, 4))
    return np.where(rng.random(rows.shape) < gaps, np.nan, rows), rows[:4]


@pytest.mark.slow
def test_a_creeping_fit_ends_sooner_and_on_the_means_of_its_labels():
    ours, plain = [], []
    for seed in range(2):
        rows, start = cloud(seed, 0.1)
        model = ns.KMeans(4, init=start, tol=0, max_iter=1000).fit(rows)
        assert lloyd(rows, model.cluster_centers_)[1] == 0
        centers, n_steps = lloyd(rows, start)
        assert model.inertia_ < 1.002 * oracles.objective(rows, centers, "mean")
        ours.append(model.n_iter_)
        plain.append(n_steps)
    assert sum(ours) < 0.7 * sum(plain)


@pytest.mark.slow
@pytest.mark.parametrize(("gaps", "tol"), [(0, 0), (0.1, 1e-4)])
def test_complete_rows_and_the_default_tol_take_lloyds_steps(gaps, tol):
    rows, start = cloud(0, gaps)
    model = ns.KMeans(4, init=start, tol=tol).fit(rows)
    np.testing.assert_allclose(model.cluster_centers_, lloyd(rows, start, model.n_iter_)[0])


def test_a_step_that_goes_too_far_is_taken_back(monkeypatch):
    beyond = mean._beyond

    def far_beyond(means, *arguments):
        step = beyond(means, *arguments)
        return mean.Step(means + 300 * (step.centers - means), momentum=step.momentum)

    monkeypatch.setattr(mean, "_beyond", far_beyond)
    rows, start = cloud(1, 0.1)
    model = ns.KMeans(4, init=start, tol=0, max_iter=1000).fit(rows)
    assert model.n_iter_ < 1000
    assert model.inertia_ <= ns.KMeans(4, init=start).fit(rows).inertia_
