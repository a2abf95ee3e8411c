import io

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import nanscale as ns

NAMES = ["$x_{", "$a$ and $b$", "<script>"]


def texts(figure):
    """Drawing is where a formula would be parsed."""
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.fixture(scope="module")
def fitted():
    rows = ns.datasets.blobs(200, 3, 3, center_norm=30, random_state=1).data.to_numpy()
    frame = pd.DataFrame(rows, columns=NAMES).mask(np.eye(200, 3, dtype=bool))
    return frame, ns.select_k(ns.KMeans(random_state=0), frame, k=range(2, 6))


@pytest.mark.slow
def test_names_are_shown_as_they_are(fitted):
    frame, choice = fitted
    model = choice.model
    for figure in (
        ns.plot.centers(model.cluster_centers_, NAMES),
        ns.plot.gaps(frame),
        ns.plot.ranking(ns.rank_features(frame, model.labels_, method="bootstrap", n_replicates=5)),
    ):
        assert set(NAMES) <= set(texts(figure))
    assert set(NAMES[:2]) <= set(texts(ns.plot.projection(frame[NAMES[:2]], model.labels_)))


def test_curves_show_each_score_and_the_chosen_k(fitted):
    choice = fitted[1]
    panels = choice.plot().axes
    assert len(panels) == 12
    for axes, name in zip(panels[2:], choice.scores, strict=True):
        marker, curve, best = axes.lines
        assert marker.get_xdata()[0] == choice.k == 3
        assert curve.get_ydata().tolist() == choice.scores[name].tolist()
        assert best.get_xdata()[0] == choice.votes[name]


@pytest.mark.parametrize("kind", [list, np.array, dask.array.array, xr.DataArray])
def test_sizes_leave_unlabelled_rows_out(kind):
    bars = ns.plot.cluster_sizes(kind([2, 0, -1, 2])).axes[0].patches
    assert [bar.get_width() for bar in bars] == [1, 0, 2]


@pytest.mark.slow
@pytest.mark.parametrize("n_features", [1, 2, 3, 40])
@pytest.mark.parametrize("k", [1, 3, 60])
def test_any_shape_is_drawn(n_features, k):
    rows, labels, centers = ns.datasets.blobs(3500, n_features, k, random_state=0)
    [points] = (figure := ns.plot.projection(rows, labels)).axes[0].collections
    assert points.get_offsets().shape == (3000, 2)
    assert len(np.unique(points.get_facecolors(), axis=0)) == k
    assert all(map(texts, [figure, ns.plot.centers(centers), ns.plot.cluster_sizes(labels)]))


def test_a_map_has_longitude_across_and_grey_for_no_label():
    labels = xr.DataArray([[0, 1], [-1, 1], [0, 0]], {"lon": [0, 10, 20], "lat": [5, 4]})
    axes = ns.plot.grid_map(labels).axes[0]
    assert (axes.get_xlabel(), axes.get_xlim()) == ("lon", (-5, 25))
    assert axes.collections[0].get_array()[0, 1].tolist() == [0.94] * 3
    with pytest.raises(ns.InputError, match="two dimensions"):
        ns.plot.grid_map(np.zeros(3))
