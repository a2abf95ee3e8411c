"""Give a finished model the levels, and the smallest cluster, that the options ask for."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nanscale import thresholds
from nanscale.analysis.options import AnalysisOptions, AnalyzeDefaults
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.errors import InputError, listed
from nanscale.methods.sampling.sample import Sample
from nanscale.models.model import Model
from nanscale.models.search_space import Question
from nanscale.models.splits import SizeRule
from nanscale.models.tree_growth import grow, join_small_roots, regrow

_ROUNDING = 1e-9  # A sum of weights may fall this far short of the share that it equals.


@dataclass(frozen=True)
class TreePlan:
    """How the trees of a result and of its halves are grown."""

    top_level: int
    min_k: int
    min_share: float  # Of a sample's weight, with a margin for its error. 0 if none was given.

    @classmethod
    def of(cls, question: Question, min_share: float | None, sample: Sample) -> "TreePlan":
        """Plan the trees for a sample."""
        top = thresholds.TOP_LEVEL_IF_K_IS_GIVEN if question.is_k_given else question.ks[-1]
        if not min_share:
            return cls(top, question.ks[0], 0.0)
        weights = sample.rows.usable_weights()
        error = np.sqrt(min_share * (1 - min_share) * (weights @ weights)) / weights.sum()
        margin = -_ROUNDING if sample.is_whole else thresholds.MIN_SHARE_STANDARD_ERRORS * error
        return cls(max(top, question.ks[0]), question.ks[0], float(min_share + margin))

    def grown(self, model: Model, rows: Block) -> Model:
        """Grow the tree. Small clusters join their nearest, and splits then make up `min_k`.

        If the natural borders leave no room for so many, more clusters are joined, and the borders
        are placed so as to waste none.
        """
        if not self.min_share:
            return grow(model, rows, self.top_level, SizeRule())
        joined = join_small_roots(model, rows, self.min_share)
        grown = self._made_up(grow(joined, rows, self.top_level, SizeRule(self.min_share)))
        if grown.k < min(self.min_k, 1 // self.min_share):
            joined = join_small_roots(joined, rows, self.min_share, self.min_k)
            tight = grow(joined, rows, self.top_level, SizeRule(self.min_share, is_tight=True))
            grown = max(grown, self._made_up(tight), key=lambda each: each.k)
        if (hierarchy := grown.tree.hierarchy).n_roots == model.k:
            return grown
        by_size = hierarchy.with_clusters(hierarchy.level(grown.k))
        return replace(grown, tree=grown.tree.with_hierarchy(by_size))

    def _made_up(self, model: Model) -> Model:
        """Take the finest level up to `min_k` that has no small cluster, if it is a finer one."""
        hierarchy = model.tree.hierarchy
        for k in range(min(self.min_k, hierarchy.n_leaves), model.k, -1):
            if (level := hierarchy.cut(k)).cluster_shares.min() >= self.min_share:
                return replace(model, tree=model.tree.with_hierarchy(level))
        return model

    def carried_on(self, model: Model, rows: Block) -> Model:
        """Fit the tree of an earlier model to new rows. Its clusters and their numbers stay."""
        if model.tree.is_grown:
            return regrow(model, rows, self.min_share)
        return grow(model, rows, self.top_level, SizeRule(self.min_share))

    def notices(self, n_found: int, model: Model) -> list[str]:
        """Say how the model's clusters differ from the `n_found` that the search gave."""
        notices, n_roots = [], model.tree.hierarchy.n_roots
        if n_roots < n_found:
            splits = f", and splits made {model.k} of those" if model.k > n_roots else ""
            notices.append(
                f"The search found {n_found} clusters. To meet --min-share, the smallest joined "
                f"their nearest, which left {n_roots}{splits}."
            )
        if model.k < self.min_k and self.min_share:
            notices.append(
                f"The rows give only {model.k} of the {self.min_k} clusters that were asked for: "
                "any further split would leave a part below --min-share. Lower that for more."
            )
        elif model.k < self.min_k:
            notices.append(f"The rows fill only {model.k} clusters, fewer than were asked for.")
        return notices


def check_min_share(options: AnalysisOptions) -> None:
    """Refuse a `min_share` that is no share, or that the fewest clusters asked for cannot have."""
    if (share := options.min_share) is None:
        return
    if not isinstance(options, AnalyzeDefaults):
        raise InputError("`cluster` has no least cluster size. For --min-share, use `analyze`.")
    if not (isinstance(share, numbers.Real) and 0 <= share < 1):
        raise InputError(
            f"`min_share` (--min-share) must be from 0 to 1, such as 0.05 for 5%, not {share!r}."
        )
    if (k := (options.k_range() or [int(options.k)])[0]) * share > 1 + _ROUNDING:
        raise InputError(
            f"{k} clusters cannot each have {100 * share:.3g}% of the rows. Lower `min_share` "
            "(--min-share), or ask for fewer clusters."
        )


def notify_of_small_clusters(shares: Sequence[float], model: Model, run: Run) -> None:
    """Give a notice if clusters of all rows are below `min_share`, as an edit or a refit allows."""
    least = model.options.get("min_share") or 0
    if small := np.flatnonzero(np.array(shares) < least - _ROUNDING).tolist():
        run.notify(
            f"Clusters below the --min-share of {100 * least:.3g}%: {listed(small)}. To join each "
            "to another, use `merge` (nanscale edit --merge)."
        )
