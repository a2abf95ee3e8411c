"""A year of monthly jobs on the flights, with broken partitions between the sound ones.

python -m benchmarks.gate [faults] [notices] [days] [chance]
"""

import contextlib
import io
import json
import shutil
import tempfile
import tomllib
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import nanscale as ns
from benchmarks.tables import publish, run_parts
from benchmarks.workers import each, shown
from nanscale.cli import main
from pipelines.prepare_flights import flights_with_weather, read_table
from tests.job_runs import contents

NIGHTLY = tomllib.loads((Path(__file__).parents[1] / "pipelines/nightly.toml").read_text())
COLUMNS = NIGHTLY["features"]
FIT = [f"--features={','.join(COLUMNS)}", f"--k={NIGHTLY['k']}"]
GATE = [f"--max-drift={NIGHTLY['max-drift']}", f"--min-rows={NIGHTLY['min-rows']}"]
DELAYS = ["departure_delay_min", "arrival_delay_min"]
# How each fault breaks a partition, and the words that the gate's first cause must have.
FAULTS = {
    "seconds": (
        lambda rows: rows.assign(air_time_min=rows["air_time_min"] * 60),
        ["air_time_min: median", "another unit"],
    ),
    "kilometres": (
        lambda rows: rows.assign(distance_miles=rows["distance_miles"] * 1.609),
        ["distance_miles: median", "another unit"],
    ),
    "swapped": (
        lambda rows: rows.rename(columns=dict(zip(DELAYS, DELAYS[::-1], strict=True))),
        [*DELAYS, "swapped"],
    ),
    "empty": (lambda rows: rows.assign(air_time_min=np.nan), ["air_time_min: 100% gaps"]),
    "12 rows": (lambda rows: rows[:12], ["12 rows"]),
}


def partitions(*by):
    """The flights of each month or day, in the order of the calendar."""
    dates = read_table("flights.csv.zip")
    flights = flights_with_weather(with_words=True)
    return [rows for _, rows in flights.groupby([dates[name] for name in by])]


def command(*words):
    """The exit code, and the JSON that was printed."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        code = main([*map(str, words), "--json", "--overwrite", "--workers=1"])
    assert code in (0, 3), err.getvalue()
    return code, json.loads(out.getvalue())


@dataclass
class Job:
    """A job that recurs, in `folder`: a frozen model, or a chain of --start-from."""

    folder: Path
    fit: list[str]  # The command, and its options.
    is_frozen: bool

    def begin(self, rows):
        self.folder.mkdir()
        model = self.folder / ("model" if self.is_frozen else "out")
        command(self.fit[0], self.stored(rows), *self.fit[1:], "-o", model)

    def run(self, rows, *gate):
        out, file = self.folder / "out", self.stored(rows)
        if self.is_frozen:
            return command("predict", self.folder / "model", file, "-o", out, *gate)
        return command(self.fit[0], file, *self.fit[1:], "-o", out, "--start-from", out, *gate)

    def stored(self, rows):
        rows.to_parquet(file := self.folder / "rows.parquet", index=False)
        return file


def trial(months, folder, fit, is_frozen):
    """Fit the first month. Before each later one, the job meets it with each of the faults.

    A twin of the job meets no fault, and says what the labels would have been.
    """
    job, twin = (Job(folder / name, fit, is_frozen) for name in ("job", "twin"))
    job.begin(months[0])
    shutil.copytree(job.folder, twin.folder)
    tally, worst_sound, least_broken = Counter(), 0.0, np.inf
    for rows in months[1:]:
        for breaking, words in FAULTS.values():
            before = contents(job.folder / "out")
            code, verdict = job.run(breaking(rows), *GATE)
            tally["stopped"] += code == 3 and contents(job.folder / "out") == before
            tally["named"] += code == 3 and all(word in verdict["causes"][0] for word in words)
            if verdict["drift"] and len(breaking(rows)) == len(rows):
                least_broken = min(least_broken, verdict["drift"]["max_psi"])
        (code, summary), _ = job.run(rows, *GATE), twin.run(rows, *GATE)
        tally["sound stopped"] += code == 3
        worst_sound = max(worst_sound, summary["drift"]["max_psi"])
        labels = (ns.load(one.folder / "out").labels for one in (job, twin))
        tally["same labels"] += code == 3 or np.array_equal(*labels)
    return tally, worst_sound, least_broken


def _jobs():
    for name in ("cluster", "analyze"):
        yield f"`predict` from `{name}`", name, True
        yield f"`{name} --start-from`", name, False


def faults_row(title, name, is_frozen):
    months = partitions("month")
    n_sound, n_broken = len(months) - 1, (len(months) - 1) * len(FAULTS)
    with tempfile.TemporaryDirectory() as folder:
        tally, worst, least = trial(months, Path(folder), [name, *FIT], is_frozen)
    row = {
        "job": title,
        "faults stopped": f"{tally['stopped']} of {n_broken}",
        "cause named": tally["named"],
        "least PSI of a fault": f"{least:.2f}",
        "sound months stopped": f"{tally['sound stopped']} of {n_sound}",
        "their largest PSI": f"{worst:.2f}",
        "months with other labels": n_sound - tally["same labels"],
    }
    return shown(row)


def faults():
    publish("gate", each(faults_row, _jobs()))


def notices_row(title, name, is_frozen):
    months, row = partitions("month"), {"job": title}
    for columns, options in {"four columns": FIT, "all columns": FIT[1:]}.items():
        with tempfile.TemporaryDirectory() as folder:
            job = Job(Path(folder, "job"), [name, *options], is_frozen)
            job.begin(months[0])
            said = [" ".join(job.run(rows)[1]["notices"]) for rows in months[1:]]
        row[columns] = f"{sum('Drift' in notices for notices in said)} of {len(said)}"
    return shown(row)


def notices():
    """The sound months that get a notice of drift, also if the weather is among the columns."""
    publish("drift-notices", each(notices_row, _jobs()))


def days():
    """A day's weather moves all its delays, so days differ more than months do."""
    with tempfile.TemporaryDirectory() as folder:
        job = Job(Path(folder, "job"), ["cluster", *FIT], is_frozen=True)
        job.begin(partitions("month")[0])
        result = ns.load(job.folder / "model")
        psi = pd.Series(
            [result.drift(rows).attrs["max_psi"] for rows in partitions("month", "day")[31:]]
        )
    stopped = {f"{limit:g}": f"{(psi > limit).sum()}" for limit in (0.25, 0.5, 1, 2)}
    publish("gate-by-day", [{"`--max-drift`": f"stopped, of {len(psi)} days"} | stopped])


def psi_by_chance(name, both):
    with tempfile.TemporaryDirectory() as folder:
        job = Job(Path(folder, "job"), [name, *FIT[1:]], is_frozen=True)
        job.begin(both[:200])
        return job.run(both[200:])[1]["drift"]["max_psi"]


def chance(commands=("cluster", "analyze"), n_seeds=100):
    """Fit one random sample of the flights, with all columns, and gate another of that size."""
    flights, table = flights_with_weather(with_words=True), []
    for name in commands:
        cases = ((name, flights.sample(400, random_state=seed)) for seed in range(n_seeds))
        psi = np.array(each(psi_by_chance, cases))
        passed = {f"pass at {limit:g}": np.sum(psi <= limit) for limit in (0.5, 0.25, 0)}
        table.append(shown({"model of": f"`{name}`", "seeds": n_seeds} | passed))
    publish("gate-by-chance", table)


if __name__ == "__main__":
    run_parts(faults, notices, days, chance)
