"""How the pins of commit 5763d45 were made: `python -m tests.release.pin`, in a checkout of it.

Never run it on later code. A test of this folder that fails means that a promise is broken.
"""

import json
import tempfile

import numpy as np
import pandas as pd
import xarray as xr

from nanscale.cli import main
from tests.release import surface
from tests.release.cases import FORMAT_1, HERE, LABELLED, RESULTS, command


def write_inputs(rng):
    values = rng.normal(size=(300, 4)) + 2.5 * np.eye(4)[np.arange(300) % 4]
    values[:, 1] += 0.8 * values[:, 0]
    values[rng.random(values.shape) < 0.2] = np.nan
    rows = pd.DataFrame((values * [1, 10, 100, 1]).round(2), columns=list("abcd"))
    rows = rows.assign(w=rng.integers(1, 5, 300), e=rng.normal(size=300).round(2))
    rows["name"] = [f"row {n}" for n in range(300)]
    rows.to_csv(FORMAT_1 / "overlapping.csv", index=False)

    heat = rng.normal(size=(4, 6, 9)) + 6 * (np.arange(9) // 3)
    heat[rng.random(heat.shape) < 0.1] = heat[:, 0, 0] = np.nan
    coords = {"time": np.arange(4), "y": np.arange(6.0), "x": np.arange(9.0)}
    grid = xr.Dataset({"heat": (("time", "y", "x"), heat.astype("f4"))}, coords)
    grid.to_netcdf(FORMAT_1 / "grid.nc", engine="scipy")


def labels_of(options):
    with tempfile.TemporaryDirectory() as folder:
        assert main(command("overlapping.csv", folder, options.split())) == 0
        labels = pd.read_csv(f"{folder}/labels.csv")["cluster"]
    return "".join("-" if label < 0 else str(label) for label in labels)


if __name__ == "__main__":
    write_inputs(np.random.default_rng(0))
    for name in ("table", "grid"):
        assert main(command(RESULTS[name][0], FORMAT_1 / name, RESULTS[name][1])) == 0
    store = ["-o", f"{FORMAT_1}/converted.zarr", "--weights=w", "--exclude=e"]
    assert main(["convert", f"{FORMAT_1}/overlapping.csv", *store]) == 0
    pins = {
        "signatures": surface.signatures(),
        "attributes": surface.attributes(),
        "flags": {name: surface.flags(name) for name in surface.COMMANDS},
        "labels": {options: labels_of(options) for options in LABELLED},
    }
    for name, pin in pins.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pin.items())
        (HERE / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
