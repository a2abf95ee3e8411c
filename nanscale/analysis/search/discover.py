"""From a pilot of the chosen columns to groups that are fitted on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.analysis.columns.choice import ColumnChoice
from nanscale.analysis.search.by_centers import CenterSearch, propose_centers
from nanscale.analysis.search.by_mixture import propose_mixture
from nanscale.analysis.search.proposal import Proposal
from nanscale.analysis.search.roundness import hides_groups, if_round, why_no_clouds
from nanscale.analysis.search.stability import cluster_stability
from nanscale.engines.blocks import Block
from nanscale.engines.programs import BlockPasses, Program, within
from nanscale.methods.choosing_k.cluster_tendency import has_structure
from nanscale.methods.power_transform import PowerTransforms
from nanscale.methods.sampling.sample import Sample, draw_importance_sample, sample_size
from nanscale.methods.seeding.base import SeedTask
from nanscale.models.embedding import Embedding
from nanscale.models.groups import Groups
from nanscale.models.marginals import Marginals
from nanscale.models.mixture.fitting import Explorer
from nanscale.models.outliers import without_strays

_FINISHING_PASSES, _STEPS_ON_THE_PILOT = 3, 20
# A smaller gain moves the centres by under 3% of a cluster's radius: the sample's own error.
_WORTH_A_READ = 1e-3
_PILOT_FOR_CENTERS = 10  # The sample is this many times as large.


@dataclass(frozen=True)
class Question:
    """What the user asked for."""

    method: str  # "auto", "mixture", or "centers" for those of the `search`.
    search: CenterSearch
    scaling: str  # Of the numbers, for centres. Only under "auto" are tails drawn in.


@dataclass(frozen=True)
class Discovery:
    """The proposal, now fitted on all rows."""

    proposal: Proposal
    stability: np.ndarray
    sample_size: int | None


def discover(
    pilot: Sample, columns: ColumnChoice, question: Question, rng: np.random.Generator
) -> Program[Discovery]:
    """The passes see the chosen columns alone, as does the `pilot`."""
    search, sample = question.search, pilot.rows
    tails = PowerTransforms.of(sample, columns.is_measured & (question.scaling == "auto"))
    marginals = Marginals.of(tails.view(sample), columns.schema, columns.is_idle)
    if question.method == "centers":
        embedding = marginals.embedding(question.scaling.replace("auto", "minmax"))
        sample = yield from _sample_for_centers(pilot, search, tails, embedding, rng)
        explorer = Explorer.of(tails.view(sample), marginals, search.most_clusters, rng)
        proposal = propose_centers(search, sample, explorer, tails, embedding)
    else:
        explorer = Explorer.of(tails.view(sample), marginals, search.most_clusters, rng)
        clouds, why = None, why_no_clouds(columns, marginals)
        if why is None:
            # Far clusters look like a long tail, so the clouds are sought in the rows as they are.
            plain = PowerTransforms((None,) * len(tails.by_column))
            as_read = Marginals.of(sample, columns.schema) if tails != plain else marginals
            embedding = as_read.embedding("minmax")
            sample = yield from _sample_for_centers(pilot, search, plain, embedding, rng)
            of_clouds = Explorer.of(sample, as_read, search.most_clusters, rng)
            in_clouds = without_strays(sample, as_read, search.most_clusters)
            clouds = propose_centers(search, in_clouds, of_clouds, plain, embedding)
        found = clouds and if_round(clouds, of_clouds, question.method == "auto")
        if (
            found
            and search.ks
            and (k := len(found.groups)) < search.ks[-1]
            and hides_groups(k, explorer)
        ):
            found, search = None, replace(search, ks=[each for each in search.ks if each > k])
        if found:
            proposal, explorer = found, of_clouds
        else:
            proposal = _by_mixture(explorer, tails, columns, search, clouds)
            proposal = replace(proposal, method_reason=why or "The groups are no round clouds.")
    if question.method != "auto":
        proposal = replace(proposal, method_reason=None)

    groups, n_iter = yield from finish(proposal.groups, pilot)
    groups = _by_size(groups, sample)
    return Discovery(
        replace(proposal, groups=groups, n_iter=proposal.n_iter + n_iter),
        cluster_stability(groups, explorer),
        None if pilot.is_whole else len(sample),
    )


def finish(groups: Groups, pilot: Sample) -> Program[tuple[Groups, int]]:
    """Steps on the pilot cost little, and spare passes over all rows."""
    n_iter = 0
    if groups.centers is None and not pilot.is_whole:
        per_weight = len(pilot.rows) / pilot.profile.total_weight
        groups, n_iter = BlockPasses(pilot.rows).run(groups.finish(per_weight, _STEPS_ON_THE_PILOT))
    if groups.centers is not None and pilot.is_whole:
        return groups, 0
    per_weight = pilot.profile.n_usable_rows / pilot.profile.total_weight
    groups, n_more = yield from groups.finish(per_weight, _FINISHING_PASSES, _WORTH_A_READ)
    return groups, n_iter + n_more


def _by_mixture(
    explorer: Explorer,
    tails: PowerTransforms,
    columns: ColumnChoice,
    search: CenterSearch,
    clouds: Proposal | None,
) -> Proposal:
    if search.ks is None:
        fit = explorer.improved(explorer.best(search.most_clusters))
        return Proposal(Groups.of_mixture(explorer, tails, fit), None, fit.n_iter)
    if clouds and clouds.k_evidence:
        is_grouped = clouds.k_evidence.has_structure
    else:
        is_grouped = columns.has_related_category or _numbers_have_structure(explorer, tails)
    return propose_mixture(explorer, tails, search.ks, is_grouped)


def _numbers_have_structure(explorer: Explorer, tails: PowerTransforms) -> bool:
    """The test draws in tails in a way of its own, which heaps up no false peak."""
    rows, numbers = explorer.rows, explorer.marginals.schema.numbers
    if not len(numbers):
        return False
    values = tails.inverse(rows.values)[:, numbers]
    as_read = Block(values, rows.weights)
    marginals = Marginals.of(as_read, explorer.marginals.schema.select(numbers))
    return has_structure(marginals.embedding().view(as_read))


def _sample_for_centers(
    pilot: Sample,
    search: CenterSearch,
    tails: PowerTransforms,
    embedding: Embedding,
    rng: np.random.Generator,
) -> Program[Block]:
    """Rows as they are read, among them those of clusters too small for the pilot, if distant."""
    if pilot.is_whole:
        return pilot.rows
    size = sample_size(search.most_clusters, pilot.rows.values.shape[1])
    weights = pilot.rows.weighted(np.ones(len(pilot.rows)))
    some = np.sort(rng.choice(len(weights), size // _PILOT_FOR_CENTERS, p=weights / weights.sum()))
    points = embedding.view(tails.view(pilot.rows.select(some)))
    mean, n_rows = np.zeros(points.values.shape[1]), pilot.profile.n_usable_rows
    task = SeedTask(search.plan.method, search.most_clusters, rng, n_rows, mean)
    drawing = draw_importance_sample(task, replace(pilot, rows=points), size)
    drawn = yield from within(tails.view, within(embedding.view, drawing))
    values = tails.inverse(embedding.inverse(drawn.values)).astype(drawn.values.dtype)
    return replace(drawn, values=values)


def _by_size(groups: Groups, sample: Block) -> Groups:
    """The largest first, and none that is empty."""
    weights = sample.usable_weights()
    sizes = np.bincount(np.maximum(groups.labels(sample), 0), weights, len(groups))
    return groups.select(np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)])
