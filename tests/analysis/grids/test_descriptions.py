"""What a result says and draws of series, maps and spells."""

import base64
import io
import re
from itertools import groupby, pairwise

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from PIL import Image, ImageColor

import nanscale as ns
from nanscale.io.table import Grid
from nanscale.results.report.charts import color_of
from nanscale.results.report.spells import Spells
from tests.analysis.grids import planted

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")


def number_after(words, text):
    return float(re.search(rf"{words} ([-+\d.]+)", text)[1])


def image_of(title, page):
    found = re.search(rf'aria-label="{title}".*?base64,([^"]*)"', page, re.DOTALL)
    return np.array(Image.open(io.BytesIO(base64.b64decode(found[1]))))


def report_of(result, folder):
    result.save(folder)
    return (folder / "report.html").read_text()


@pytest.mark.slow
def test_series_have_their_level_range_peak_and_trend():
    grid, band = planted.seasons(n_years=4)
    grid["t"] = grid.t + 0.5 * (grid.lat > 30) * xr.DataArray(np.arange(48) / 12, dims="time")
    grid.t.attrs["units"] = "degC"
    result = ns.analyze(grid, k=3)
    south, tropics, north = result.clusters["description"][result.labels[[0, 5, 9], 0].to_numpy()]
    assert south.startswith("lowest t, peak in January (mean ")
    assert tropics.startswith("highest t")
    assert "peak in July, rising" in north
    cells = grid.t.where(band == 0)
    assert number_after("mean", south) == pytest.approx(float(cells.mean()), abs=0.06)
    usual = cells.groupby("time.month").mean()
    extent = (usual.max("month") - usual.min("month")).median()
    assert number_after("seasonal range", south) == pytest.approx(float(extent), abs=0.06)
    assert number_after("trend", north) == pytest.approx(0.5, abs=0.03)
    assert "degC a year" in north


@pytest.mark.slow
def test_a_cluster_in_both_hemispheres_has_its_cells_range_and_both_peaks():
    grid = planted.seasons()[0]
    cycle = np.cos(2 * np.pi * (grid.time.dt.month - 1) / 12)
    grid["t"][...] = np.random.default_rng(0).normal(0, 0.1, grid.t.shape)
    grid["t"] = grid.t + 30 * (abs(grid.lat) < 30) + 3 * np.sign(grid.lat) * cycle
    result = ns.analyze(grid, k=2)
    polar = result.clusters["description"][int(result.labels[0, 0])]
    assert re.search("peak in (January or July|July or January)", polar)
    assert number_after("range", polar) == pytest.approx(6, abs=0.5)


@pytest.mark.slow
def test_depth_runs_downwards_and_each_level_has_its_map(tmp_path):
    depth, rng = np.array([0.0, 10, 50, 200]), np.random.default_rng(0)
    warmth = np.array([1.0, 3, 11, 13]).repeat(5)[:, None] + np.zeros(8)
    values = warmth * np.exp(-depth / 60)[:, None, None] + rng.normal(0, 0.05, (4, 20, 8))
    coords = {"depth": ("depth", depth, {"units": "m"}), "y": range(20), "x": range(8)}
    grid = xr.DataArray(values, coords, list(coords), "t")
    result = ns.analyze(grid, k=4, feature_dims="depth")
    assert "peak at depth 0 m" in result.clusters["description"][int(result.labels[-1, 0])]
    page = report_of(result, tmp_path)
    series = page.partition('id="series"')[2].partition("</section>")[0]
    heights = {text: float(at) for at, text in re.findall(r'bottom: ([\d.]+)%">(\d+)<', series)}
    assert heights["0"] > heights["100"] > heights["200"]
    levels = result.levels.query("suggested").index.drop(4).tolist()
    assert levels
    for k in levels:
        colors = np.array([ImageColor.getrgb(color_of(each)) for each in range(k)])
        drawn = image_of(f"A map of the level with {k} clusters", page)[::-12, ::30]
        assert np.array_equal(drawn, colors[result.cut(k).labels])


@pytest.mark.slow
def test_regimes_are_named_by_their_extremes_and_drawn_on_one_scale(tmp_path):
    grid, regime = planted.regimes()
    grid["z"] = grid.z + 6 * xr.DataArray(regime == 0, dims="time") * (grid.lon == 30)
    result = ns.analyze(grid, k=3, feature_dims=["lat", "lon"])
    first, second = int(result.labels[0]), int(result.labels[5])
    text = result.clusters["description"][first]
    assert text.startswith("high z near 8.3°S 30°E")
    departure = (grid.z[regime == 0].mean("time") - grid.z.mean("time")).max()
    assert float(re.search(r"\(\+([\d.]+)", text)[1]) == pytest.approx(float(departure), abs=0.01)
    page = report_of(result, tmp_path)
    strong, weak = (image_of(f"The composite of z in cluster {c}", page) for c in (first, second))
    assert strong[..., 1].min() < 40 < 100 < weak[..., 1].min()  # Only one reaches the dark red.
    assert "A spell lasts 5.0 days on average" in page
    cell = grid.z[:, 4, 1]
    within = (cell.groupby(result.labels) - cell.groupby(result.labels).mean()).var()
    assert result.ranking["score"].iloc[0] == pytest.approx(float(1 - within / cell.var()))


@pytest.mark.slow
def test_a_panel_is_treated_as_series(tmp_path):
    site, year = np.divmod(np.arange(600), 10)
    level = (site % 2 - 0.5) * (year - 4.5) * 2 + np.random.default_rng(0).normal(0, 0.3, 600)
    rows = pd.DataFrame({"site": site, "year": 1950 + 5 * year, "level": level})
    result = ns.analyze(rows, by="site", time="year", k=2)
    rising = result.clusters["description"][result.labels[1]]
    assert "peak in year 1995, rising" in rising
    assert number_after("trend", rising) == pytest.approx(0.2, abs=0.01)
    assert result.centers.shape == (2, 10)
    assert 'aria-label="level in each cluster"' in report_of(result, tmp_path)


def test_spells_end_at_a_change_a_gap_and_a_break_in_the_record():
    time = xr.date_range("2001-01-01", periods=400)
    time = time[time.month != 6]
    labels = np.random.default_rng(0).integers(-1, 3, len(time) // 2).repeat(2)
    spells = Spells.of(labels, Grid(("time",), {"time": xr.Variable("time", time)}), 3)
    parts = np.split(labels, [151])
    runs = [[(label, len(list(run))) for label, run in groupby(part)] for part in parts]
    for cluster in range(3):
        lengths = [n for part in runs for label, n in part if label == cluster]
        assert spells.counts[cluster] == len(lengths)
        assert (spells.mean[cluster], spells.longest[cluster]) == (np.mean(lengths), max(lengths))
        pairs = (pair for part in runs for pair in pairwise(part))
        after = [new for (old, _), (new, _) in pairs if old == cluster and new >= 0]
        assert spells.followers[cluster] == pytest.approx(np.bincount(after, None, 3) / len(after))


@pytest.mark.slow
def test_a_scene_has_a_signature_and_its_labels_have_colours_and_names(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 10, 12)) + 9 * (np.arange(12) > 5)
    place = {"crs": "EPSG:32635", "transform": rasterio.Affine(30, 0, 0, 0, -30, 0)}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 12, 10, 4, dtype="float64", **place
    ) as file:
        file.write(values)
    result = ns.analyze(tmp_path / "a.tif", k=2).rename({0: "Sea & <ice>"})
    assert "Signature in each cluster" in report_of(result, tmp_path / "out")
    with rasterio.open(tmp_path / "out" / "labels.tif") as labels:
        assert labels.nodata == -1
        colors = labels.colormap(1)
    assert [colors[c][:3] for c in range(2)] == [ImageColor.getrgb(color_of(c)) for c in range(2)]
    rasterio.shutil.copy(tmp_path / "out" / "labels.tif", tmp_path / "seen.vrt", driver="VRT")
    assert "<Category>Sea &amp; &lt;ice&gt;</Category>" in (tmp_path / "seen.vrt").read_text()
