"""Installed copies run outside the checkout. Their dependencies are this environment's.

Kernels are compiled for each place of installation, so all copies take turns in one place.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

CHECKOUT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv", "--quiet", "--no-cache"]
# Root ignores permission bits by these capabilities.
AS_ANY_USER = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A git repository of the files that a build needs, as they are now."""
    folder = tmp_path_factory.mktemp("project")
    shutil.copytree(CHECKOUT / "nanscale", folder / "nanscale")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    env = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for words in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        run(*git, *words, cwd=folder, env=env)
    return folder


@pytest.fixture(scope="module")
def wheel(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, project)
    [built] = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    folder = tmp_path_factory.mktemp("place")
    (folder / "home").mkdir()
    (folder / "tmp").mkdir()
    rows = np.repeat(np.float32([[0, 0], [10, 20]]), 50, axis=0)
    rows[::7, 0] = np.nan
    zarr.create_array(folder / "rows.zarr", data=rows)
    return folder


def install(requirement, place):
    shutil.rmtree(place / "site", ignore_errors=True)
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--python", sys.executable]
    run(*UV, "pip", "install", *options, "--target", place / "site", requirement)
    for module in (place / "site").rglob("*.py"):
        os.utime(module, (1e9, 1e9))  # numba takes another time for another source.


def check_that_it_clusters(place, cwd, prefix=()):
    """With the kernels' cache in the temporary folder, where a read-only home sends it."""
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    env |= {"PYTHONPATH": str(place / "site"), "HOME": str(place / "home")}
    env |= {"TMPDIR": str(place / "tmp"), "PYTHONVERBOSE": "1"}
    if not prefix:
        env["XDG_CACHE_HOME"] = str(place / "rows.zarr" / "zarr.json")  # No folder fits in a file.
    command = [place / "site/bin/nanscale", "cluster", place / "rows.zarr", "-o", "result"]
    done = run(*prefix, *command, "--k", "2", "--method", "mean", "--json", cwd=cwd, env=env)
    assert str(place / "site" / "nanscale" / "cli" / "commands.py") in done.stderr
    assert str(CHECKOUT / "nanscale") + os.sep not in done.stderr
    centers = sorted(json.loads(done.stdout)["centers"])
    np.testing.assert_allclose(centers, [[0, 0], [10, 20]], atol=1e-4)


def test_a_wheel_runs(wheel, place, tmp_path):
    install(wheel, place)
    check_that_it_clusters(place, tmp_path)


@pytest.mark.slow
def test_an_install_from_a_git_url_runs(project, place, tmp_path):
    install(f"git+{project.as_uri()}", place)
    check_that_it_clusters(place, tmp_path)


def test_a_read_only_install_and_home_run(wheel, place, tmp_path):
    is_root = os.getuid() == 0
    if is_root and not shutil.which("setpriv"):
        pytest.skip("root can write anywhere, and setpriv is not there to prevent it")
    prefix = AS_ANY_USER if is_root else ["env"]
    install(wheel, place)
    locked = [place / "site", place / "home"]
    run("chmod", "-R", "a-w", *locked)
    try:
        for folder in locked:
            touch = subprocess.run([*prefix, "touch", folder / "x"], capture_output=True)
            assert touch.returncode != 0
        check_that_it_clusters(place, tmp_path, prefix)
    finally:
        run("chmod", "-R", "u+w", *locked)
