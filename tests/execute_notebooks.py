"""`make notebooks`: execute notebooks/ in real kernels. With STORE set, they keep the outputs."""

import contextlib
import os
import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests import servers

NOTEBOOKS = sorted((servers.ROOT / "notebooks").glob("*.ipynb"))


@contextlib.contextmanager
def clusters(monkeypatch):
    with servers.gateway() as gateway, servers.ray_cluster(2) as (_, ray_address):
        monkeypatch.setenv("GATEWAY", gateway)
        monkeypatch.setenv("RAY", ray_address)
        yield


def execute(notebook, folder, client=NotebookClient):
    resources = {"metadata": {"path": str(folder)}}
    client(notebook, timeout=900, record_timing=False, resources=resources).execute()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    with clusters(monkeypatch) if "gateway" in path.stem else contextlib.nullcontext():
        execute(notebook, tmp_path)
    for cell in notebook.cells:
        if cell.cell_type == "code":  # Without the progress bars that have been taken away.
            cell.outputs = [out for out in cell.outputs if out.get("data") != {"text/plain": ""}]
    outputs = [out for cell in notebook.cells for out in cell.get("outputs", [])]
    assert [out.text for out in outputs if out.get("name") == "stderr"] == []
    texts = [out.get("text") or out.data.get("text/plain", "") for out in outputs]
    assert not re.findall(r"\S*/(?:tmp|home|root|Users)/\S*", " ".join(texts))
    assert not list(tmp_path.iterdir())
    if os.environ.get("STORE"):
        notebook.metadata = {"kernelspec": notebook.metadata.kernelspec}
        nbformat.write(notebook, path)


def test_progress_and_reprs_are_html(tmp_path):
    shown = []

    class Watching(NotebookClient):
        def process_message(self, message, cell, index):
            shown.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, cell, index)

    source = """
import nanscale as ns
from nanscale.engines import progress
progress._SECONDS_UNTIL_BAR = 0
data = ns.open([[1.0, 2.0]])
data.profile()
data"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    execute(notebook, tmp_path, Watching)
    assert any(re.search("<progress .* profiling: pass 1", html) for html in shown)
    bar, table = notebook.cells[0].outputs
    assert bar.data == {"text/plain": ""}
    assert "<caption>nanscale.Data 1 × 2" in table.data["text/html"]
