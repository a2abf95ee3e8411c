"""Round groups: the papers' methods and their choice of K, on a sample."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.analysis.search.proposal import KEvidence, Proposal
from nanscale.engines.blocks import Block
from nanscale.methods.center_fitting import BestFit, Plan, fit_plan
from nanscale.methods.choosing_k.knee_rule import best_first
from nanscale.methods.choosing_k.selection import Selection, SelectionPlan, choose_k
from nanscale.methods.local_passes import local_passes
from nanscale.methods.power_transform import PowerTransforms
from nanscale.methods.sampling.sample import Sample
from nanscale.models.embedding import Embedding
from nanscale.models.groups import Centers, Groups
from nanscale.models.mixture.em import DIAGONAL
from nanscale.models.mixture.fitting import Explorer
from nanscale.thresholds import SHARP_KNEE

_KEEPS_ITS_ROWS = 0.6  # The least share of each cluster that its component must go on holding.


@dataclass(frozen=True)
class CenterSearch:
    """The plan's own number of clusters holds, unless there are `ks` to choose from."""

    plan: Plan
    ks: list[int] | None
    index: str

    @property
    def most_clusters(self) -> int:
        return self.ks[-1] if self.ks else self.plan.n_clusters

    def run(self, points: Block, rng: np.random.Generator) -> tuple[Centers, KEvidence | None, int]:
        """On embedded rows, which are all usable. Gives the iterations too."""
        points = Block(points.values, points.weights, range(len(points)))
        surveyed = Sample.whole(points)
        evidence = None
        with local_passes(points.values, points.weights) as passes:
            if self.ks is None:
                best: BestFit = passes.run(fit_plan(self.plan, surveyed, rng))
            else:
                plan = replace(self.plan, n_clusters=self.ks[-1], searches=True)
                choice = SelectionPlan(plan, self.ks, self.index, self.index == "silhouette")
                per_weight = len(points) / surveyed.profile.total_weight
                selection = passes.run(choose_k(choice, surveyed, per_weight, passes.engine, rng))
                best, evidence = selection.best, self._evidence(selection)
        prototype = replace(self.plan.method, gaussian=best.gaussian)
        return Centers(prototype, np.nan_to_num(best.fit.centers)), evidence, best.fit.n_iter

    def _evidence(self, selection: Selection) -> KEvidence:
        chosen, scores = selection.chosen, selection.scores.dropna(axis=1, how="all")
        reason = chosen.reason
        if self.index == "auto" and chosen.k in scores.index:
            reason = _plain_reason(chosen.k, selection.curve["knee"].fillna(0).to_dict())
        votes = {name: best_first(scores[name], name)[0] for name in scores}
        return KEvidence(
            reason, chosen.runner_up, selection.has_structure, votes, scores, selection.curve
        )


def _plain_reason(k: int, knee: dict[int, float]) -> str:
    if knee[k] >= SHARP_KNEE:
        how = f"at least {knee[k]:.1f} times as much as" if knee[k] < 100 else "far more than"
        return f"Going to {k} clusters tightens them {how} any further cluster does."
    return f"With {k} clusters, further ones add little, and would cut where the rows are dense."


def with_components(
    explorer: Explorer, tails: PowerTransforms, embedding: Embedding, centers: Centers
) -> Groups:
    """Groups of these centres, with the mixture that tells how well a row fits them."""
    labels = centers.prototype.labels(centers.points)(embedding.view(explorer.rows))
    start = explorer.around(embedding.numbers_of(centers.points), labels)
    fit = explorer.best_from(start, explorer.shapes)
    is_kept = fit.components.labels(explorer.rows) == labels
    if np.any(np.bincount(labels, is_kept) < _KEEPS_ITS_ROWS * np.bincount(labels)):
        fit = explorer.fit(start, DIAGONAL, max_iter=0)  # EM has wandered off to other groups.
    return Groups(tails, embedding, fit.components, fit.shape, explorer.prior, centers)


def propose_centers(
    search: CenterSearch,
    sample: Block,
    explorer: Explorer,
    tails: PowerTransforms,
    embedding: Embedding,
) -> Proposal:
    """The `explorer` has some rows of the `sample`, after the `tails`."""
    centers, evidence, n_iter = search.run(embedding.view(tails.view(sample)), explorer.rng)
    return Proposal(with_components(explorer, tails, embedding, centers), evidence, n_iter)
