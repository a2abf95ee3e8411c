"""Draw the figures, from summaries that are small enough for memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nanscale.io.profile import ratio
from nanscale.methods.figure_coordinates import in_a_plane, positions_along, runs_across, thinning
from nanscale.methods.validity_indices.indices import IS_BEST_HIGH, TITLES
from nanscale.plot.style import (
    ACCENT,
    INK,
    MUTED,
    SMALL,
    WIDTH,
    add_axes,
    cluster_colors,
    margin_for,
    name_rows,
    new_figure,
    short_number,
    shown,
)

MAX_FEATURES = 30
_MOST_NUMBERED = 40  # Clusters that are told apart by their numbers.
_CURVES = {"objective": "Error", "knee": "Knee of the error"} | TITLES


def curves(scores: pd.DataFrame, k: int, n_columns: int) -> Figure:
    """A panel for each column of `scores`. A line marks `k`, and a dot the panel's own best."""
    n_rows, width, height = -(-scores.shape[1] // n_columns), WIDTH / 2, 1.55
    figure = new_figure(width * n_columns, height * n_rows)
    for at, name in enumerate(scores):
        row, column = divmod(at, n_columns)
        left, bottom = column * width + 0.55, (n_rows - 1 - row) * height + 0.3
        axes = add_axes(figure, left, bottom, width - 0.7, height - 0.65)
        values = scores[name].where(np.isfinite(scores[name]))
        axes.axvline(k, color=ACCENT, linewidth=1)
        axes.plot(values.index, values, color=MUTED, linewidth=1.3, marker=".", markersize=3)
        is_high, title = IS_BEST_HIGH.get(name, True), _CURVES[name]
        if name != "objective" and values.notna().any():
            best = values.idxmax() if is_high else values.idxmin()
            axes.plot(best, values[best], "o", color=INK, markersize=4)
            title += " ↑" if is_high else " ↓"
        axes.set_title(title, size=SMALL + 1, loc="left", y=1.0)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(3))
        axes.yaxis.set_major_formatter(lambda value, _: short_number(value))
    return figure


def sizes(counts: Sequence[int]) -> Figure:
    """A bar for each cluster."""
    if len(counts) > _MOST_NUMBERED:
        axes = add_axes(figure := new_figure(WIDTH, 2.5), 0.7, 0.45, WIDTH - 0.8, 1.9)
        axes.bar(range(len(counts)), counts, 1.0, color=cluster_colors(len(counts)))
        axes.set_xlabel("cluster", size=SMALL)
        return figure
    notes = [f"{count:,} ({count / max(sum(counts), 1):.1%})" for count in counts]
    names = [f"cluster {number}" for number in range(len(counts))]
    return _bars(names, np.array(counts), notes, cluster_colors(len(counts)))


def ranking(frame: pd.DataFrame) -> Figure:
    """A bar for each of the best features."""
    frame = frame.iloc[:MAX_FEATURES]
    notes = [f"{score:.2f}" for score in frame["score"]]
    if "low" in frame:
        ends = zip(notes, frame["low"], frame["high"], strict=True)
        notes = [f"{note} ({low:.2f}–{high:.2f})" for note, low, high in ends]
    return _bars(frame.index.tolist(), frame["score"].to_numpy(), notes, MUTED, 1.0)


def gaps(shares: pd.Series) -> Figure:
    """A bar for each of the features that lack most."""
    shares = shares.sort_values(ascending=False, kind="stable").iloc[:MAX_FEATURES]
    notes = ["<0.1%" if 0 < share < 5e-4 else f"{share:.1%}" for share in shares]
    return _bars(shares.index.tolist(), shares.to_numpy(), notes, MUTED)


def _bars(
    names: list[Any], lengths: np.ndarray, notes: list[str], color: Any, full: float | None = None
) -> Figure:
    height, left = 0.21 * len(names), margin_for(names)
    figure = new_figure(WIDTH, height + 0.1)
    axes = add_axes(figure, left, 0.05, max(WIDTH - left - margin_for(notes), 0.3), height)
    axes.bar_label(
        axes.barh(range(len(names)), lengths, 0.7, color=color), notes, size=SMALL, padding=3
    )
    axes.set(xlim=(0, full or lengths.max(initial=0) or 1), xticks=[])
    axes.spines["bottom"].set_visible(False)
    name_rows(axes, names)
    return figure


def centers(values: pd.DataFrame) -> Figure:
    """Features by clusters. A colour compares a centre with the others in that feature."""
    values = values.iloc[:, :MAX_FEATURES].T
    cells = values.to_numpy(np.float64)
    offsets = np.nan_to_num(cells - values.mean(axis=1).to_numpy()[:, None])
    shades = ratio(offsets, np.abs(offsets).max(axis=1, keepdims=True))
    (n_features, n_clusters), left = cells.shape, margin_for(values.index)
    is_numbered = n_clusters <= _MOST_NUMBERED
    texts = [[_cell_text(value, row) for value in row] for row in cells] if is_numbered else []
    longest = max((len(text) for row in texts for text in row), default=0)
    width = n_clusters * max(0.15 + 0.066 * longest, 0.5) if is_numbered else 9.0
    figure = new_figure(left + width + 0.05, 0.25 * n_features + 0.5)
    axes = add_axes(figure, left, 0.05, width, 0.25 * n_features)
    edges = np.arange(n_clusters + 1) - 0.5, np.arange(n_features + 1) - 0.5
    axes.pcolormesh(*edges, shades, cmap="RdBu_r", vmin=-2, vmax=2, rasterized=not is_numbered)
    for (feature, cluster), text in np.ndenumerate(np.array(texts, ndmin=2)):
        axes.text(cluster, feature, text, size=SMALL, ha="center", va="center")
    if is_numbered:
        axes.set_xticks(range(n_clusters))
    axes.xaxis.tick_top()
    axes.set_title("cluster", size=SMALL, y=1.0, pad=17)
    axes.spines[:].set_visible(False)
    name_rows(axes, values.index)
    return figure


def _cell_text(value: float, row: np.ndarray) -> str:
    """Format a value with enough digits to tell the feature's centres apart."""
    if np.isnan(value):
        return ""
    spread = np.nanmax(row) - np.nanmin(row)
    if not 1e-3 < spread < 1e6:
        return short_number(value)
    return f"{value:z,.{max(0, 2 - int(np.floor(np.log10(spread * 3))))}f}"


def projection(rows: pd.DataFrame, labels: np.ndarray, n_clusters: int) -> Figure:
    """Rows in a plane."""
    points, names = in_a_plane(rows, labels)
    axes = add_axes(figure := new_figure(WIDTH, 3.8), 0.65 if names else 0.1, 0.45, 3.65, 3.25)
    colors = cluster_colors(n_clusters)[labels]
    size = np.clip(6000 / len(points), 3, 16)
    axes.scatter(*points.T, size, colors, alpha=0.65, linewidths=0, rasterized=True)
    box = {"boxstyle": "circle,pad=0.15", "color": "white", "alpha": 0.8}
    for cluster in np.unique(labels) if n_clusters <= _MOST_NUMBERED else ():
        middle = np.median(points[labels == cluster], axis=0)
        axes.text(*middle, cluster, size=SMALL, weight="bold", ha="center", va="center", bbox=box)
    if names:
        axes.set_xlabel(shown(names[0]), size=SMALL, parse_math=False)
        axes.set_ylabel(shown(names[1]), size=SMALL, parse_math=False)
    else:
        axes.set(xticks=[], yticks=[], position=(0.02, 0.02, 0.96, 0.96))
    return figure


def grid_map(labels: Any, n_clusters: int | None = None) -> Figure:
    """A DataArray of labels on its last two dimensions, at the first place along any others."""
    labels = labels[thinning(labels.shape)]
    if runs_across(labels.dims[0]):
        labels = labels.T
    cells = np.nan_to_num(labels.to_numpy(), nan=-1).astype(np.int64)
    colors = cluster_colors(n_clusters or int(cells.max()) + 1)
    y, x = (positions_along(labels[dim].to_numpy()) for dim in labels.dims)
    height = float(np.clip(6.0 * (np.ptp(y) or 1) / (np.ptp(x) or 1), 2.0, 5.0))
    axes = add_axes(figure := new_figure(7.4, height + 0.6), 0.6, 0.45, 6.0, height)
    axes.pcolormesh(
        x, y, np.vstack([colors, [0.94] * 3])[cells], shading="nearest", rasterized=True
    )
    axes.set_xlabel(shown(labels.dims[1]), size=SMALL, parse_math=False)
    axes.set_ylabel(shown(labels.dims[0]), size=SMALL, parse_math=False)
    if len(colors) <= 20:
        marks = [axes.plot([], [], "s", color=color, markersize=5)[0] for color in colors]
        axes.legend(
            marks, range(len(colors)), title="cluster", loc="upper left", bbox_to_anchor=(1, 1.02),
            ncols=1 + (len(colors) > 10), fontsize=SMALL - 1, title_fontsize=SMALL, frameon=False,
            labelspacing=0.2, handlelength=0.6, handletextpad=0.4, columnspacing=0.6,
        )  # fmt: skip
    return figure
