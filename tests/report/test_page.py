"""The report in a real browser."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

import nanscale as ns
from nanscale.cli import main

NAMES = [
    "<script>document.title='run'</script>",
    "$x_{",
    "=1+1",
    '"><img src=//x.invalid> 温度\x07',
]
# The browser's own services would otherwise look up their maker's hosts.
OFFLINE = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
INKED_PIXELS = """images => images.map(image => {
    const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    context.drawImage(image, 0, 0);
    const {data} = context.getImageData(0, 0, image.naturalWidth, image.naturalHeight);
    return data.filter((value, at) => at % 4 == 0 && value < 200 && data[at + 3]).length;
})"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


def clustered(folder, source, *options):
    assert main(["cluster", str(source), "-o", str(folder / "out"), "--k", "2:6", *options]) == 0
    return folder / "out"


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    rows = ns.datasets.add_gaps(
        ns.datasets.blobs(300, 4, 3, random_state=0).data, 0.1, random_state=0
    )
    frame = pd.DataFrame(rows.to_numpy(), columns=NAMES).assign(**{"<b>note": "=2+2"})
    frame.to_csv(folder / "rows.csv", index=False)
    return clustered(folder, folder / "rows.csv", "--explain", "=1+1")


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grid")
    values = np.random.default_rng(0).normal(size=(5, 2, 12, 18)) + 9 * (np.arange(18) // 6)
    values[..., :3, :3] = np.nan
    coords = {"lat": np.linspace(60, 49, 12), "lon": np.arange(18.0)}
    dataset = xr.Dataset({"heat": (("time", "depth", "lat", "lon"), values)}, coords)
    dataset.to_zarr(folder / "grid.zarr", zarr_format=2)
    return clustered(folder, folder / "grid.zarr")


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.parametrize(("result", "n_figures"), [("table", 8), ("grid", 9)])
def test_figures_render_and_nothing_is_fetched(
    browser, request, tmp_path, result, n_figures, width
):
    folder = request.getfixturevalue(result)
    alone = Path(shutil.copy(folder / "report.html", tmp_path)).as_uri()
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda sent: requests.append(sent.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(alone)

    assert [url for url in requests if not url.startswith("data:")] == [alone]
    assert not complaints
    inked = page.eval_on_selector_all("img", INKED_PIXELS)
    assert len(inked) == n_figures
    assert min(inked) > 300
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    summary = json.loads((folder / "summary.json").read_text())
    assert page.title().startswith("3 clusters")
    assert page.locator(".notices li").all_text_contents() == summary["notices"]
    assert summary["choice"]["reason"] in page.inner_text("body")


def test_names_stay_text(browser, table):
    page = browser.new_page()
    page.goto((table / "report.html").as_uri())
    assert page.locator("script").count() == 0
    assert all(name.strip("\x07") in page.text_content("body") for name in NAMES)
    assert (table / "labels.csv").read_text().splitlines()[1].split(",")[-2] == "'=2+2"
