"""A job on a table starts without the libraries that are slow to import."""

import subprocess
import sys

import pytest

JOBS = """
import sys
import nanscale as ns
from nanscale.cli import main

SLOW = {
    *("sklearn", "xarray", "zarr", "dask", "distributed", "ray", "matplotlib", "h5py", "aiohttp"),
    *("scipy.stats", "scipy.optimize", "scipy.interpolate", "scipy.ndimage", "pyarrow.dataset"),
}
for command, file in [("analyze", "t.csv"), ("analyze", "t.parquet"), ("cluster", "t.parquet")]:
    assert main([command, file, "-o", f"{command}-{file}", "--k", "2:4"]) == 0
    assert not SLOW & sys.modules.keys(), SLOW & sys.modules.keys()

for command in ("analyze", "cluster"):
    earlier = f"{command}-t.parquet"
    assert main([command, "t.csv", "-o", f"{command}-again", "--start-from", earlier]) == 0
    assert main(["predict", earlier, "t.csv", "-o", f"{command}-predicted"]) == 0
result = ns.analyze("t.csv", k=3, method="mixture")
result.save("saved")
ns.load("saved").predict("t.csv")
assert "sklearn" not in sys.modules

assert (result.model.predict(result.scaler.transform("t.csv")) == result.labels).all()
assert "sklearn" in sys.modules
"""


@pytest.mark.slow
def test_slow_libraries_are_imported_only_when_they_are_needed(frame):
    frame.assign(kind=[*"xyz"] * 20).to_parquet("t.parquet")
    done = subprocess.run([sys.executable, "-c", JOBS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
