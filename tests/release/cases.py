"""The commands whose results and labels are pinned. Their inputs are in format_1/ and format_2/."""

from pathlib import Path

HERE = Path(__file__).parent
FORMAT_1, FORMAT_2 = HERE / "format_1", HERE / "format_2"

# The name of a stored result: its input, and the options that made it.
RESULTS = {
    "expected": ("rows.csv", ["--k=2:5", "--na=-200", "--missing=expected"]),
    "table": ("overlapping.csv", ["--k=4", "--weights=w", "--explain=e"]),
    "grid": ("grid.nc", ["--k=3", "--feature-dims=time", "--method=mean", "--scale=robust"]),
}

# Likewise for the results of `analyze`, which have format 2.
ANALYZED = {
    "mixture": (FORMAT_2 / "customers.csv", ["--k=2:5", "--ids=customer"]),
    "centers": (FORMAT_2 / "points.csv", ["--k=2:5"]),
    "expected": (FORMAT_2 / "customers.csv", ["--k=3", "--method=mean", "--missing=expected"]),
    "grid": (FORMAT_1 / "grid.nc", ["--k=3", "--feature-dims=time"]),
}

# Options for overlapping.csv, whose groups are close enough that a changed search shows.
LABELLED = [
    *(
        f"--k={k} --method={method} --missing={missing}"
        for k in (3, 7)
        for method in ("spatial-median", "mean", "median")
        for missing in ("auto", "available", "partial", "two-stage")
        if (method, missing) != ("median", "two-stage")
    ),
    "--k=4 --missing=expected",
    "--k=5 --weights=w --seed=3",
    *(f"--k=5 --scale={scale}" for scale in ("minmax", "robust", "none")),
    *(f"--k=5 --init={init}" for init in ("random", "k-means++", "k-means||", "maximin")),
]


def command(source, output, options):
    return ["cluster", str(FORMAT_1 / source), "-o", str(output), *options]


def analyze_command(name, output):
    source, options = ANALYZED[name]
    return ["analyze", str(source), "-o", str(output), *options]
