"""How many labels change when an analysis starts from its own result, on the very same rows."""

import numpy as np

from benchmarks.tables import publish
from benchmarks.workers import each, labels_only, shown
from pipelines.prepare_flights import flights_with_weather
from tests.public_data import FOLDER


def restarted(name, source):
    first = labels_only(source)
    before, after = np.asarray(first.labels), labels_only(source, start_from=first).labels
    changed = f"{np.mean(before != np.asarray(after)):.2%}"
    row = {"table": name, "rows": f"{len(before):,}", "K": first.k, "labels changed": changed}
    return shown(row)


if __name__ == "__main__":
    files = [(path.name.split(".")[0], path) for path in sorted((FOLDER / "jobs").glob("*.csv*"))]
    flights = ("flights", flights_with_weather(with_words=True))
    publish("restarting", each(restarted, [flights, *files]))
