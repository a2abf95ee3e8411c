"""The error after seeding alone, and the time that random projection saves."""

from functools import partial

import numpy as np

import nanscale as ns
from benchmarks.tables import figure, machine, publish, seconds
from nanscale.engines.run import Run
from nanscale.estimators.intake import as_table
from nanscale.io.profile import Profile
from nanscale.methods.fit_plan import SEEDINGS
from nanscale.methods.relocation.mean import Mean
from nanscale.methods.seeding.base import SeedTask, seed
from tests import public_data


def seeds(rows, n_clusters, init, random_state, method=None, weights=None, run=None):
    """The centres that a seeding gives, before any relocation."""
    source = as_table(rows, weights).source
    with (run or Run()).passes(source, "seeding") as passes:
        found, rng = passes.reduce(Profile.of), np.random.default_rng(random_state)
        task = SeedTask(method or Mean(), n_clusters, rng, found.n_usable_rows, found.mean)
        return passes.run(seed(init, task))


def error(rows, centers):
    with Run().passes(as_table(rows).source, "scoring") as passes:
        return passes.reduce(Mean().tally(centers)).objective


def errors(title, rows, n_clusters):
    row = {"data": title}
    for name in ("k-means++", "k-means||", "sk-means||", "srpk-means||"):
        found = [error(rows, seeds(rows, n_clusters, SEEDINGS[name], seed)) for seed in range(11)]
        row[name] = f"{np.median(found):,.0f}"
    return row


if __name__ == "__main__":
    letter = 2 * ns.Scaler("minmax").fit_transform(public_data.labelled("letter")[0]) - 1
    spheres = ns.datasets.spheres(
        20_000, 500, 10, center_distance=0.2, random_state=0
    ).data.to_numpy()
    publish(
        "seeding errors",
        [errors("letter, K=26", letter, 26), errors("M-spheres, 20,000 × 500, K=10", spheres, 10)],
    )

    wide = ns.datasets.spheres(100_000, 1000, 350, random_state=0).data.to_numpy()
    took = seconds(
        {
            name: partial(seeds, wide, 350, SEEDINGS[name], 0)
            for name in ("k-means||", "srpk-means||")
        }
    )
    row = {name: f"{time:.1f} s" for name, time in took.items()}
    row["speed-up"] = figure(took["k-means||"] / took["srpk-means||"])
    publish("seeding speed", [row], f"{machine()}.")
