"""The manual's Python examples run, its links lead somewhere, and it uses only public names."""

import inspect
import json
import re
from pathlib import Path

import pandas as pd
import pytest

import nanscale as ns

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page):
    """Those that name a bucket are left to the tests on S3, and the tutorial has its own."""
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [block for block in blocks if "s3://" not in block and page.stem != "tutorial"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::nanscale.Notice")
@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ns.datasets.blobs(400, 3, 4, center_norm=20, dtype=float, random_state=1).data.to_numpy()
    frame = pd.DataFrame(ns.datasets.add_gaps(rows, 0.05, random_state=0), columns=list("abc"))
    frame.to_parquet("survey.parquet")
    frame.assign(price=rows.sum(axis=1)).to_parquet("houses.parquet")
    for year in (2024, 2025):
        frame[:20].to_excel(f"{year}.xlsx", sheet_name="data", index=False)
    for store in {*re.findall(r'(?<=open\(")\w+\.zarr', page.read_text())}:
        if f'to_zarr("{store}' not in page.read_text():
            ns.open(frame).to_zarr(store)
    names = {"ns": ns, "X": frame, "Y": frame[:9], "rows": rows, "targets": rows[:, 0]}
    for block in examples(page):
        exec(compile(block, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_all_that_is_public():
    page = (ROOT / "docs" / "api.md").read_text()
    names = set(ns.__all__) - {"__version__"}
    names |= {inner for name in names for inner in getattr(getattr(ns, name), "__all__", ())}
    assert not [name for name in names if f"`{name}" not in page]


def is_public(path):
    """For a dotted path below `nanscale`."""
    value = ns
    for name in path.split("."):
        if not inspect.ismodule(value):
            return not re.search(r"\._[^_]", path)
        if name not in value.__all__:
            return False
        value = getattr(value, name)
    return True


def private_names(text):
    """Those in code and in prose. The name of a folder or a file is none."""
    paths = re.findall(r"(?<![\w/.-])(?:nanscale|ns)\.(\w+(?:\.\w+)*)", text)
    for module, names in re.findall(r"from nanscale\.?([\w.]*) import (\([^)]*|.*)", text):
        names = re.findall(r"\w+", re.sub(r" as \w+|#.*", "", names))
        paths += [f"{module}.{name}".lstrip(".") for name in names]
    for package, name in re.findall(r"`(\w+)\.(\w+)", text):  # Such as `engines.passes`.
        folder = ROOT / "nanscale" / package
        if (folder / f"{name}.py").exists():
            paths.append(f"{package}.{name}")
    attributes = re.findall(r"[\w)\]]\.(_[a-zA-Z]\w*)", text)
    return sorted({*attributes, *(path for path in paths if not is_public(path))})


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("from nanscale.cli import main", ["cli", "cli.main"]),
        ("from nanscale import (\n    KMeans as K,\n    kernels,\n)", ["kernels"]),
        ("ns.plot.figures.sizes(counts)", ["plot.figures.sizes"]),
        ("See `engines.passes`.", ["engines.passes"]),
        ("ns.open(rows)._table", ["_table"]),
        ("`nanscale.KMeans.fit`, ns.plot.gaps(X), ns.__version__ and nanscale/cli/", []),
    ],
)
def test_private_names_are_told_from_public_ones(text, found):
    assert private_names(text) == found


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.name)
def test_no_private_name_is_used(page):
    text = page.read_text()
    if page in NOTEBOOKS:
        text = "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"])
    assert private_names(text) == []
