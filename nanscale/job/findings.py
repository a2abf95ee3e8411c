"""What a job finds besides its centres, and the form it takes in each file of the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nanscale.data.labels import labelled_by
from nanscale.data.scaler import rescaling
from nanscale.engines.passes import counting_passes
from nanscale.job.recipe import Recipe
from nanscale.plot.figures import thinning
from nanscale.plot.sample import Sample, draw_sample
from nanscale.ranking.features import rank_table
from nanscale.relocation.tally import LabelsOf
from nanscale.report.page import render
from nanscale.selection.choice import Choice
from nanscale.sources.block import Block
from nanscale.sources.table import Table


@dataclass(frozen=True)
class Findings:
    """There is a `choice` unless K was given."""

    choice: Choice | None
    ranking: pd.DataFrame
    sample: Sample

    def variables(self) -> dict[str, Any]:
        """For result.zarr."""
        ranking, choice = self.ranking, self.choice
        found: dict[str, Any] = {
            f"ranking_{name}": ("ranked_feature", ranking[name].to_numpy())
            for name in ("score", "h", "n_observed")
        }
        found["ranked_feature"] = ("ranked_feature", np.array(ranking.index, object))
        if choice is None:
            return found
        return found | {
            "n_clusters": ("n_clusters", choice.scores.index.to_numpy(np.int32)),
            "validity_index": ("validity_index", np.array(choice.scores.columns, object)),
            "index_curves": (("n_clusters", "validity_index"), choice.scores.to_numpy()),
            "objective_curve": ("n_clusters", choice._curve["objective"].to_numpy()),
        }

    def summary(self) -> dict[str, Any]:
        """For summary.json."""
        ranking, choice = self.ranking.reset_index().to_dict("records"), self.choice
        if choice is None:
            return {"choice": None, "ranking": ranking}
        facts = {"reason": choice.reason, "runner_up": choice.runner_up}
        facts |= {"has_structure": choice._has_structure, "votes": choice.votes.to_dict()}
        return {"choice": facts | choice.scores.attrs, "ranking": ranking}

    def report(self, summary: Mapping[str, Any], rows: Table, labels: Any) -> str:
        """report.html. `labels` is the stored array."""
        curves = self.choice and self.choice._curve.join(self.choice.scores)
        if rows.grid is None or len(rows.grid.dims) < 2:
            return render(summary, self.ranking, self.sample, curves)
        import xarray as xr

        dims, coords, cells = rows.grid.dims, rows.grid.coords, thinning(labels.shape)
        along = {
            d: coords[d][cut] for d, cut in zip(dims[-2:], cells[-2:], strict=True) if d in coords
        }
        thinned = xr.DataArray(labels[cells], along, dims[-2:])
        return render(summary, self.ranking, self.sample, curves, thinned, dims[:-2])


def sample_rows(recipe: Recipe, rows: Table) -> Sample:
    """Some of the scaled `rows`, in the input's units."""
    sample = draw_sample(rows, recipe.model()._labels_of(recipe.scaled_centers))
    return replace(sample, rows=sample.rows * recipe.scaling_scale + recipe.scaling_center)


def rank_columns(recipe: Recipe, table: Table) -> pd.DataFrame:
    """The recipe's features and the columns to explain, by their values as they were read."""
    place = {name: column for column, name in enumerate(table.names)}
    table = table.select(
        [place[name] for name in dict.fromkeys([*recipe.features, *table.explained])]
    )
    labels_of = partial(
        _labels_of_unscaled,
        len(recipe.features),
        rescaling(recipe.scaling_center, recipe.scaling_scale),
        recipe.model()._labels_of(recipe.scaled_centers),
    )
    with counting_passes():  # Apart from the job's.
        return rank_table(labelled_by(table, labels_of))


def _labels_of_unscaled(
    n_features: int, scale: Callable[[Block], np.ndarray], labels_of: LabelsOf, block: Block
) -> np.ndarray:
    return labels_of(Block(scale(Block(block.values[:, :n_features]))))
