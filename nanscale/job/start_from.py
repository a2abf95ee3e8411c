"""`--start-from`: keep an earlier result's scaling and cluster numbers, and measure the drift."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from nanscale.cluster.prototypes import PrototypeClustering
from nanscale.data.data import Data
from nanscale.errors import InputError, listed, notify
from nanscale.job.folder import finished
from nanscale.job.identity import digest
from nanscale.job.options import Job
from nanscale.job.place import Place
from nanscale.job.recipe import Recipe
from nanscale.job.result import read_result
from nanscale.sources.table import Table

_NOTABLE_SHIFT = 0.5  # Of the way to the nearest other centre: it has left its own old cluster.
_NOTABLE_CHANGE_OF_SHARE = 0.1
_log = logging.getLogger("nanscale")


@dataclass(frozen=True)
class Start:
    """An earlier result."""

    recipe: Recipe
    summary: dict[str, Any]

    @property
    def scaling(self) -> tuple[np.ndarray, np.ndarray]:
        return self.recipe.scaling_center, self.recipe.scaling_scale

    def scaled_rows(self, table: Table) -> Table:
        """The earlier features of today's rows, in the earlier order and scaling."""
        rows = self.recipe.scaled_rows(Data(table))
        if table.is_named and (new := [name for name in table.names if name not in rows.names]):
            notify(f"Left out, because --start-from does not have them: {listed(new, 30)}.")
        return rows

    def fit(self, model: PrototypeClustering, rows: Table) -> None:
        """Relocate the earlier centres. Each new one gets the number of the one that it matches."""
        before = self.recipe.scaled_centers
        model.set_params(n_clusters=len(before), init=before).fit(Data(rows))
        is_unobserved = np.isnan(model.cluster_centers_)
        if is_unobserved.any() and model._gaussian is not None:
            names = [rows.names[column] for column in np.flatnonzero(is_unobserved[0])]
            raise InputError(
                f"The features {listed(names)} have no value now, so no distance can be expected "
                "along them. Use --missing available, or leave out --start-from."
            )
        centers = np.where(is_unobserved, before, model.cluster_centers_)
        model.cluster_centers_ = centers[linear_sum_assignment(cdist(before, centers) ** 2)[1]]

    def drift(self, recipe: Recipe, summary: dict[str, Any]) -> dict[str, Any]:
        """For summary.json: now minus then. A large change earns a notice too."""
        before = self.recipe.scaled_centers
        shifts = np.linalg.norm(recipe.scaled_centers - before, axis=1)
        sizes, gaps = (
            np.divide(summary[key], summary["n_rows"])
            - np.divide(self.summary[key], self.summary["n_rows"])
            for key in ("sizes", "n_missing_by_feature")
        )
        _log.info(
            "Drift, at most: a centre by %.3g in scaled units, a cluster's share of the rows by "
            "%.1f points, a feature's share of gaps by %.1f points.",
            *(shifts.max(), 100 * np.abs(sizes).max(), 100 * np.abs(gaps).max()),
        )
        spacing = (cdist(before, before) + np.diag(np.full(len(before), np.inf))).min(axis=1)
        if far := np.flatnonzero(shifts > _NOTABLE_SHIFT * spacing).tolist():
            notify(
                f"Drift: the clusters {listed(far)} have moved over half the distance to their "
                "nearest neighbours, and may no longer mean what they did."
            )
        _notify_shares("rows in the clusters", range(len(before)), sizes)
        _notify_shares("gaps in the features", recipe.features, gaps)
        return {
            "center_shifts": shifts.tolist(),
            "center_changes": (recipe.centers - self.recipe.centers).tolist(),
            "size_changes": np.subtract(summary["sizes"], self.summary["sizes"]).tolist(),
            "size_share_changes": sizes.tolist(),
            "missing_share_changes": dict(zip(recipe.features, gaps.tolist(), strict=True)),
        }


def find_start(job: Job) -> tuple[Start | None, str | None]:
    """The result that a job starts from, and its mark in the job's identity.

    A job may start from its own output. Then the first run starts from nothing, and the mark does
    not follow the result, or no rerun would be unchanged.
    """
    if job.start_from is None:
        return None, None
    place = Place.at(job.start_from, job.storage_options())
    is_output = str(place) == str(Place.at(job.output, job.storage_options()))
    if is_output and not finished(place)[0]:
        _log.info("The output holds no result yet, so this run starts from none.")
        return None, "the output"
    start = Start(*read_result(place))
    kept = {"k": len(start.recipe.scaled_centers), "scale": start.recipe.options["scale"]}
    for name, value in kept.items():
        is_open = name == "k" and (job.k == Job.k or value in (job.k_range() or ()))
        if getattr(job, name) != value and not is_open:
            raise InputError(
                f"--start-from keeps the clusters and the scaling of {place}, which has --{name} "
                f"{value}. Give that, or leave out --start-from."
            )
    return start, "the output" if is_output else digest(start.recipe)


def _notify_shares(what: str, names: Any, changes: np.ndarray) -> None:
    if len(large := np.flatnonzero(np.abs(changes) > _NOTABLE_CHANGE_OF_SHARE)):
        notify(
            f"Drift: the share of {what} {listed(names[at] for at in large)} has changed by up to "
            f"{100 * np.abs(changes).max():.0f} percentage points."
        )
