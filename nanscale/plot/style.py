"""What the figures share: their size, their colours, and how they show names and numbers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

WIDTH = 4.4  # Inches. At a phone's width, the text is still legible.
INK, ACCENT, MUTED = "#27313b", "#c2410c", "#5b7fa6"
SMALL = 8
_LONGEST_NAME = 26


def new_figure(width: float, height: float) -> Figure:
    """Return a figure that pyplot does not know of, so it needs no display and no closing."""
    return _Figure(figsize=(width, height))


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter shows a bare Figure only once pyplot has been used."""
        import io

        self.savefig(png := io.BytesIO(), format="png", dpi=120)
        return png.getvalue()


def add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Any:
    """Placed in inches. Automatic layout would take longer than all else in a small job."""
    across, up = figure.get_size_inches()
    axes = figure.add_axes((left / across, bottom / up, width / across, height / up))
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL, length=2, color=INK)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(SMALL - 1)
    return axes


def cluster_colors(n_clusters: int) -> np.ndarray:
    """RGB for each cluster: ten strong colours, their ten pale twins, and then a spectrum."""
    if n_clusters > 20:
        return colormaps["turbo"](np.arange(n_clusters) * 0.618034 % 1)[:, :3]
    return colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])[:n_clusters, :3]


def shown(name: object) -> str:
    """A name on one line. A long one keeps both its ends."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 10]}…{text[-9:]}"


def margin_for(names: Iterable[object]) -> float:
    """The inches that these names need beside an axis."""
    widths = (sum(_width(letter) for letter in shown(name)) for name in names)
    return 0.2 + max(widths, default=0)


def name_rows(axes: Any, names: Iterable[object]) -> None:
    """Label the rows from the top down. Dollar signs do not begin formulas."""
    labels = [shown(name) for name in names]
    axes.set_yticks(range(len(labels)), labels, parse_math=False)
    axes.set_ylim(len(labels) - 0.5, -0.5)


def short_number(value: float) -> str:
    """About three digits, but all of the whole part up to a million."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def _width(letter: str) -> float:
    return 0.115 if ord(letter) > 0x2E80 else 0.085 if letter.isupper() or letter in "mw" else 0.064
