"""Fill the page's template with an analysis."""

import base64
import io
import warnings
from collections.abc import Mapping
from importlib import resources
from typing import Any

import jinja2
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from nanscale.analysis.pipeline import Analysis
from nanscale.plot import figures
from nanscale.sources.table import Grid
from nanscale.version import __version__

_PIXELS_PER_INCH = 96
_MOST_TABLE_ROWS = 500


def render(analysis: Analysis, summary: Mapping[str, Any], labels: Any) -> str:
    """The page. Every name is escaped, and figures are images, in which nothing runs.

    `labels` is the stored array.
    """
    assert analysis.evidence is not None
    ranking, fitted, grid = analysis.evidence.ranking, analysis.evidence.fitted, analysis.rows.grid
    k, gaps = summary["k"], pd.Series(summary["n_missing_by_feature"], summary["features"])
    typical = pd.DataFrame(summary["centers"], columns=summary["features"])
    centers = typical.select_dtypes("number")  # Categories have no colour on a scale.
    best = [name for name in ranking.index if name in centers][: figures.MOST_FEATURES]
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()  # The user's own style might ask for LaTeX or a dark page.
        mpl.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "nanscale"})
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # The browser has its own.
        drawn = {
            "sizes": figures.sizes(summary["sizes"]),
            "ranking": figures.ranking(ranking),
            "gaps": figures.gaps(gaps / summary["n_rows"]),
            "projection": figures.projection(fitted.sample.rows, fitted.sample.labels, k),
        }
        if best:
            drawn["centers"] = figures.centers(centers.loc[:, centers.columns.isin(best)])
        if grid is not None and len(grid.dims) >= 2:
            drawn["map"] = figures.grid_map(_thinned_map(labels, grid), k)
        images: dict[str, Any] = {name: _image(figure) for name, figure in drawn.items()}
        if fitted.k_evidence is not None:
            curves = fitted.k_evidence.curve.join(fitted.k_evidence.scores)
            fours = (curves.iloc[:, first : first + 4] for first in range(0, curves.shape[1], 4))
            images["curves"] = [_image(figures.curves(four, k, n_columns=2)) for four in fours]

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = (resources.files("nanscale.report") / "page.html").read_text("utf-8")
    return environment.from_string(template).render(
        {**summary, **(summary["choice"] or {})},
        images=images,
        version=__version__,
        method=analysis.model.typical_are,
        leaders=ranking.index[ranking["score"] > 0][:3].tolist(),
        ranked=ranking.iloc[:_MOST_TABLE_ROWS],
        center_table=typical.iloc[:, :_MOST_TABLE_ROWS].T,
        n_sampled=len(fitted.sample.labels),
        n_ranked=len(ranking),
        most_features=figures.MOST_FEATURES,
        sliced_dims=grid.dims[:-2] if grid else (),
    )


def _thinned_map(labels: Any, grid: Grid) -> Any:
    """No more cells than a figure can show, of the first slice of the last two dimensions."""
    import xarray as xr

    dims, cells = grid.dims[-2:], figures.thinning(labels.shape)
    cuts = zip(dims, cells[-2:], strict=True)
    coords = {dim: grid.coords[dim][cut] for dim, cut in cuts if dim in grid.coords}
    return xr.DataArray(labels[cells], coords, dims)


def _image(figure: Figure) -> dict[str, Any]:
    figure.savefig(svg := io.BytesIO(), format="svg", dpi=160, metadata={"Date": None})
    width, height = (figure.get_size_inches() * _PIXELS_PER_INCH).round().astype(int).tolist()
    return {"data": base64.b64encode(svg.getvalue()).decode(), "width": width, "height": height}
