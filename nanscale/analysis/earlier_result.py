"""`--start-from`: what must stay as in an earlier result, and how the clusters have moved."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nanscale.analysis.fitting import kept_options
from nanscale.analysis.options import INHERITED, OPTIONS_BY_COMMAND, AnalysisOptions
from nanscale.engines.blocks import Block
from nanscale.errors import InputError
from nanscale.models.model import Model
from nanscale.results.contents import LabelCounts
from nanscale.results.drift.distributions import Baseline


@dataclass(frozen=True)
class Movement:
    """How each cluster has moved since an earlier model."""

    shifts: np.ndarray  # Shape (k,), in the model's own scaled units.
    changes: list[list[Any]]  # Of its typical values, in the input's units.

    @classmethod
    def between(cls, earlier: Model, model: Model) -> "Movement":
        """Compare a model with the one that it was refitted from."""
        before, now = (
            earlier.tree.embedding(Block(each.typical_prepared_rows())) for each in (earlier, model)
        )
        pairs = zip(model.typical_values(), earlier.typical_values(), strict=True)
        periods = [column.period for column in model.columns.feature_columns]
        return cls(
            shifts=np.linalg.norm(now - before, axis=1),
            changes=[list(map(_change, values, old, periods)) for values, old in pairs],
        )


@dataclass(frozen=True)
class EarlierResult:
    """The result that an analysis starts from: its model, and the counts of its own rows."""

    model: Model
    baseline: Baseline
    n_rows: int
    sizes: np.ndarray  # Rows in each cluster, shape (k,).
    n_missing: np.ndarray  # Missing values in each feature, shape (n_features,).

    @classmethod
    def of(cls, model: Model, baseline: Baseline, summary: Mapping[str, Any]) -> "EarlierResult":
        """Take the counts from the content of the result's summary.json."""
        sizes, n_missing = np.array(summary["sizes"]), np.array(summary["n_missing_by_feature"])
        return cls(model, baseline, summary["n_rows"], sizes, n_missing)

    def renamed(self, names: Mapping[str, str]) -> "EarlierResult":
        """Return the same result, with new names for these features."""
        return replace(self, model=self.model.renamed(names), baseline=self.baseline.renamed(names))

    def check_continues(self, options: AnalysisOptions, name: object) -> None:
        """Refuse options that ask for a change that a refit cannot make."""
        if type(options) is not OPTIONS_BY_COMMAND[self.model.command]:
            raise InputError(
                f"Only `nanscale {self.model.command}` can start from {name}, since it made that. "
                "Use that command, or leave out --start-from."
            )
        kept = kept_options(self.model)
        if options.k != type(options).k and self.model.k not in (options.k_range() or ()):
            kept = {"k": self.model.k} | kept
        for option, value in kept.items():
            if getattr(options, option) != value:
                raise InputError(
                    f"--start-from keeps the clusters and the scaling of {name}, which has "
                    f"--{option} {value}. Give that, or leave out --start-from."
                )
        for option in INHERITED:  # Where one is not given, the earlier one holds.
            before = self.model.options.get(option)
            if options.recorded().get(option, before) != before:
                text = ",".join(before) if isinstance(before, list) else before
                had = f"--{option} {text}" if before else f"no --{option}"
                raise InputError(
                    f"--start-from keeps the clusters and the scaling of {name}, which has {had}. "
                    f"Leave out --{option}, or --start-from."
                )

    @property
    def first(self) -> Baseline | None:
        """The baseline of the chain's first result. One without bins cannot begin a chain."""
        return self.baseline.first or (self.baseline if self.baseline.rows.has_bins else None)

    def changes(self, model: Model, counts: LabelCounts) -> dict[str, Any]:
        """Return how the refitted clusters differ from this result's, as new minus old."""
        moved, features = Movement.between(self.model, model), model.columns.features
        sizes = counts.sizes / counts.n_rows - self.sizes / self.n_rows
        gaps = counts.n_missing / counts.n_rows - self.n_missing / self.n_rows
        return {
            "center_shifts": moved.shifts.tolist(),
            "center_changes": moved.changes,
            "size_changes": (counts.sizes - self.sizes).tolist(),
            "size_share_changes": sizes.tolist(),
            "missing_share_changes": dict(zip(features, gaps.tolist(), strict=True)),
        }


def _change(now: Any, then: Any, period: float | None) -> Any:
    """Return a number's difference, or a category's new commonest level if that has changed."""
    if isinstance(now, str):
        return None if now == then else now
    if period:  # The shorter way round.
        return (now - then + period / 2) % period - period / 2
    return now - then
