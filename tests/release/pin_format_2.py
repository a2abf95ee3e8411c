"""How the pins of commit a13e246 were made: `python -m tests.release.pin_format_2`, on its code.

Never run it on later code. A test of this folder that fails means that a promise is broken.
"""

import json
import tempfile
import typing
import warnings
import zlib

import numpy as np
import pandas as pd

import nanscale as ns
from nanscale.cli import main
from tests.release import surface
from tests.release.cases import ANALYZED, FORMAT_2, analyze_command
from tests.release.pin import labels_of

# Options of `cluster` with K chosen, on overlapping.csv.
CHOOSING = ["--k=2:8", "--k=2:8 --method=mean", "--k=3:6 --index=silhouette", "--k=2:6 --weights=w"]
# Options of `cluster` on more rows than it explores, so that its samplers show.
SAMPLING = ["--k=6", "--k=2:7 --method=mean"]


def write_inputs(rng):
    groups = rng.choice(3, 400, p=[0.5, 0.3, 0.2])
    numbers = rng.normal(size=(400, 3)) + 3.5 * np.eye(3)[groups]
    noisy = np.where(rng.random((2, 400)) < 0.15, rng.integers(3, size=(2, 400)), groups)
    customers = pd.DataFrame(
        {
            "age": (40 + 6 * numbers[:, 0]).round(1),
            "spend": np.exp(3 + numbers[:, 1] / 1.5).round(2),
            "visits": (20 + 2 * numbers[:, 2] + numbers[:, 0]).round(1),
            "channel": np.array(["shop", "web", "phone"])[noisy[0]],
            "member": np.array(["yes", "no", "no"])[noisy[1]],
        }
    )
    customers = customers.mask(rng.random(customers.shape) < 0.1)
    customers["customer"] = [f"C{number:04}" for number in range(400)]
    customers.to_csv(FORMAT_2 / "customers.csv", index=False)

    points = rng.normal(size=(300, 3)) + 9 * np.eye(3)[np.arange(300) % 3]
    points[rng.random(points.shape) < 0.05] = np.nan
    pd.DataFrame(points.round(3), columns=list("abc")).to_csv(FORMAT_2 / "points.csv", index=False)


def checksum_of_sampled_labels(options):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(40_000, 3)) + 3 * rng.normal(size=(5, 3))[np.arange(40_000) % 5]
    rows[rng.random(rows.shape) < 0.1] = np.nan
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/rows.npy", rows)
        assert main(["cluster", f"{folder}/rows.npy", "-o", f"{folder}/out", *options.split()]) == 0
        return zlib.crc32(ns.load(f"{folder}/out").labels.tobytes())


def job_keys():
    """Those of that commit's job files, from the classes that they were read into."""
    from nanscale.analysis.options import AnalysisOptions
    from nanscale.cli.flags import RunFlags

    names = typing.get_type_hints(AnalysisOptions) | typing.get_type_hints(RunFlags)
    return sorted(name.replace("_", "-") for name in [*names, "input", "command", "start_from"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ns.Notice)
    write_inputs(np.random.default_rng(0))
    probabilities = {}
    for name, (source, _) in ANALYZED.items():
        assert main(analyze_command(name, FORMAT_2 / name)) == 0
        probabilities[name] = np.asarray(ns.load(FORMAT_2 / name).predict_proba(source))
    np.savez_compressed(FORMAT_2 / "probabilities.npz", **probabilities)
    pins = {
        "signatures": surface.signatures(),
        "attributes": surface.attributes(),
        "flags": {name: surface.flags(name) for name in (*surface.COMMANDS, "analyze")},
        "job_keys": {"keys": job_keys()},
        "labels": {options: labels_of(options) for options in CHOOSING},
        "checksums": {options: checksum_of_sampled_labels(options) for options in SAMPLING},
    }
    for name, pin in pins.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pin.items())
        (FORMAT_2 / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")
