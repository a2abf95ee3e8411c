"""The report in a real browser."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

import nanscale as ns
from nanscale.cli import main
from tests.analysis.grids import planted

NAMES = [
    "<script>document.title='run'</script>",
    "$x_{",
    "=1+1",
    '"><img src=//x.invalid> 温度\x07',
]
# The browser's own services would otherwise look up their maker's hosts.
OFFLINE = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
CHART_SIZES = """charts => charts.map(chart => {
    const boxes = [...chart.querySelectorAll("path, img")].map(m => m.getBoundingClientRect());
    const all = side => boxes.map(box => box[side]);
    return [["right", "left"], ["bottom", "top"]].map(
        ([far, near]) => Math.max(...all(far)) - Math.min(...all(near)));
})"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


def analyzed(folder, source, *options, command="analyze"):
    assert main([command, str(source), "-o", str(folder / "out"), "--k", "2:6", *options]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Its names, its categories and its ids would all run, if they could."""
    folder, groups = tmp_path_factory.mktemp("table"), np.arange(300) % 3
    values = np.random.default_rng(0).normal(size=(300, 4)) + 9 * np.eye(4)[groups]
    frame = pd.DataFrame(ns.datasets.add_gaps(values, 0.1, random_state=0), columns=NAMES)
    frame["<b>kind"] = np.array(NAMES)[groups]
    frame["<i>id"] = [f"<script>{row}</script>" for row in range(300)]
    frame.to_csv(folder / "rows.csv", index=False)
    return analyzed(folder, folder / "rows.csv", "--explain", "=1+1", "--ids", "<i>id")


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("wide"), np.random.default_rng(0)
    values = rng.normal(size=(3, 60))[np.arange(150) % 3] * 3 + rng.normal(size=(150, 60))
    pd.DataFrame(values).add_prefix("long_name_" * 12).to_parquet(folder / "rows.parquet")
    return analyzed(folder, folder / "rows.parquet", command="cluster")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    values = np.random.default_rng(0).normal(size=(5, 2, 12, 18)) + 9 * (np.arange(18) // 6)
    values[..., :3, :3] = np.nan
    coords = {"lat": np.linspace(60, 49, 12), "lon": np.arange(18.0)}
    dataset = xr.Dataset({"heat": (("time", "depth", "lat", "lon"), values)}, coords)
    dataset.to_zarr(folder / "grid.zarr", zarr_format=2)
    return analyzed(folder, folder / "grid.zarr")


@pytest.fixture(scope="module")
def regimes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regimes")
    planted.regimes()[0].rename(z=NAMES[0].replace("/", "")).to_zarr(
        folder / "days.zarr", zarr_format=2
    )
    return analyzed(folder, folder / "days.zarr", "--feature-dims", "lat,lon")


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize("result", ["table", "wide", "grid", "regimes"])
def test_figures_render_and_nothing_is_fetched(browser, request, tmp_path, result, width):
    folder = request.getfixturevalue(result)
    alone = Path(shutil.copy(folder / "report.html", tmp_path)).as_uri()
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda sent: requests.append(sent.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(alone)

    assert [url for url in requests if not url.startswith("data:")] == [alone]
    assert not complaints
    sizes = np.array(page.eval_on_selector_all(".chart", CHART_SIZES))
    assert len(sizes) > 10
    assert page.locator("script").count() == 0
    assert (sizes > [80, 10]).all()
    are_drawn = page.eval_on_selector_all("img", "all => all.map(i => i.naturalWidth > 0)")
    assert set(are_drawn) == ({True} if result in ("grid", "regimes") else set())
    assert page.locator(".card").count() == 3
    assert not re.search(r"[a-z)]\.[A-Z]", page.inner_text("main"))  # Sentences that run together.
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    summary = json.loads((folder / "summary.json").read_text())
    assert page.title().startswith("3 clusters")
    assert page.locator(".notices li").all_text_contents() == summary["notices"]
    assert summary["choice"]["reason"] in page.inner_text("body")


def test_names_stay_text(browser, table):
    page = browser.new_page()
    page.goto((table / "report.html").as_uri())
    assert page.locator("script, img, i").count() == 0
    assert "<script>" in page.text_content("#strangest th[scope=row]")
    assert all(name.strip("\x07") in page.text_content("body") for name in NAMES)
    page.set_content(ns.load(table)._repr_html_())
    assert page.locator("script, img").count() == 0
    assert f"<b>kind is {NAMES[0]}" in page.text_content("body")


def test_the_keyboard_leads_to_a_card_and_its_rows(browser, table):
    page = browser.new_page()
    page.goto((table / "report.html").as_uri())
    for _ in range(10):
        if page.evaluate("document.activeElement.hash") != "#cluster-1":
            page.keyboard.press("Tab")
    assert not page.locator("#cluster-1 table").is_visible()
    for key in ("Enter", "Tab", "Enter"):
        page.keyboard.press(key)
    assert page.locator("#cluster-1 table").is_visible()


def test_in_print_no_table_runs_off_the_sheet(browser, wide):
    page = browser.new_page(viewport={"width": 718, "height": 1000})  # A4, less its margins.
    page.goto((wide / "report.html").as_uri())
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 718


@pytest.mark.slow
def test_no_structure_is_said_first(tmp_path, capsys):
    np.save(tmp_path / "cloud.npy", np.random.default_rng(0).normal(size=(400, 3)))
    page = (analyzed(tmp_path, tmp_path / "cloud.npy") / "report.html").read_text()
    text = " ".join(re.sub(r"<[^>]*>", " ", page.partition("<main>")[2]).split())
    assert text.startswith("No clear groups in 400 rows The rows look like one cloud")
    assert "look like one cloud" in capsys.readouterr().out.splitlines()[1]
