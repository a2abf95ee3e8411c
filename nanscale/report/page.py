"""Fill the page's template with a job's findings."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jinja2
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from nanscale.plot import figures
from nanscale.plot.sample import Sample
from nanscale.version import __version__

_PIXELS_PER_INCH = 96
_MOST_TABLE_ROWS = 500
_METHODS = {"spatial-median": "spatial medians", "mean": "means", "median": "medians"}


def render(
    summary: Mapping[str, Any],
    ranking: pd.DataFrame,
    sample: Sample,
    curves: pd.DataFrame | None,
    grid_labels: Any = None,
    sliced_dims: Sequence[str] = (),
) -> str:
    """The page. Every name is escaped, and figures are images, in which nothing runs.

    `curves` has each K by the error, its knee and the indices, if K was chosen.
    """
    k, gaps = summary["k"], pd.Series(summary["n_missing_by_feature"], summary["features"])
    centers = pd.DataFrame(summary["centers"], columns=summary["features"])
    best = [name for name in ranking.index if name in centers][: figures.MOST_FEATURES]
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()  # The user's own style might ask for LaTeX or a dark page.
        mpl.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "nanscale"})
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # The browser has its own.
        drawn = {
            "sizes": figures.sizes(summary["sizes"]),
            "centers": figures.centers(centers.loc[:, centers.columns.isin(best)]),
            "ranking": figures.ranking(ranking),
            "gaps": figures.gaps(gaps / summary["n_rows"]),
            "projection": figures.projection(sample.rows, sample.labels, k),
        }
        if grid_labels is not None:
            drawn["map"] = figures.grid_map(grid_labels, k)
        images: dict[str, Any] = {name: _image(figure) for name, figure in drawn.items()}
        if curves is not None:
            fours = (curves.iloc[:, first : first + 4] for first in range(0, curves.shape[1], 4))
            images["curves"] = [_image(figures.curves(four, k, n_columns=2)) for four in fours]

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = (resources.files("nanscale.report") / "page.html").read_text("utf-8")
    return environment.from_string(template).render(
        {**summary, **(summary["choice"] or {})},
        images=images,
        version=__version__,
        method=_METHODS[summary["options"]["method"]],
        leaders=ranking.index[ranking["score"] > 0][:3].tolist(),
        ranked=ranking.iloc[:_MOST_TABLE_ROWS],
        center_table=centers.iloc[:, :_MOST_TABLE_ROWS].T,
        n_sampled=len(sample.labels),
        n_ranked=len(ranking),
        most_features=figures.MOST_FEATURES,
        sliced_dims=sliced_dims,
    )


def _image(figure: Figure) -> dict[str, Any]:
    figure.savefig(svg := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None})
    width, height = (figure.get_size_inches() * _PIXELS_PER_INCH).round().astype(int).tolist()
    return {"data": base64.b64encode(svg.getvalue()).decode(), "width": width, "height": height}
