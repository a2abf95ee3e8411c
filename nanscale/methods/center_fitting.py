"""Fit centres for one K: profile the rows, seed, search on a sample, and finish on all rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale import thresholds
from nanscale.engines.blocks import Block, Source
from nanscale.engines.programs import Program, Result, together, within
from nanscale.io.profile import Profile
from nanscale.methods.gap_distances.gaussian_em import Gaussian, fit_gaussian
from nanscale.methods.local_passes import local_passes
from nanscale.methods.relocation.prototype import Prototype
from nanscale.methods.relocation.relocate import Fit, relocate
from nanscale.methods.sampling.sample import Sample, draw_importance_sample, draw_sample
from nanscale.methods.seeding.base import Seeding, SeedTask, seed
from nanscale.methods.seeding.kmeans_parallel import KMeansParallel
from nanscale.methods.split_merge import Search


@dataclass(frozen=True)
class Plan:
    """The options of a clustering by prototypes, after checks and with each "auto" resolved."""

    method: Prototype  # With available or partial distances.
    n_clusters: int
    init: Seeding | np.ndarray | None  # None seeds on the sample.
    n_init: int
    searches: bool
    max_iter: int
    tol: float
    missing: str = "auto"

    @property
    def explores(self) -> bool:
        """Whether the fit works on a sample before it relocates on all rows."""
        return self.searches or self.init is None


@dataclass(frozen=True)
class BestFit:
    """The fit with the lowest objective among the restarts.

    `gaussian` is set if the fit uses expected distances, and `n_sampled` if it worked on a sample.
    """

    fit: Fit
    gaussian: Gaussian | None
    n_sampled: int | None

    def widened(self, is_observed: np.ndarray) -> "BestFit":
        """Return the fit with NaN columns in its centres where `is_observed`, a mask, is False."""
        centers = np.full((len(self.fit.centers), len(is_observed)), np.nan)
        centers[:, is_observed] = self.fit.centers
        return replace(self, fit=replace(self.fit, centers=centers))


def first_pass(source: Source, plan: Plan, rng: np.random.Generator) -> Program[Sample]:
    """Profile all rows and, if the plan works on a sample, draw that sample's first stage."""
    if plan.explores:
        return (yield from draw_sample(plan.n_clusters, source, rng, is_first_stage=True))
    return Sample((yield Profile.of), Block(np.empty((0, source.n_features))), False)


def fit_plan(plan: Plan, first_stage: Sample, rng: np.random.Generator) -> Program[BestFit]:
    """Fit the plan, given the result of `first_pass`. Unobserved features get NaN centres."""
    is_observed = first_stage.profile.is_observed
    if isinstance(plan.init, np.ndarray):
        plan = replace(plan, init=plan.init[:, is_observed])
    return (yield from on_observed(first_stage, partial(_fit, plan, rng))).widened(is_observed)


def on_observed(
    first_stage: Sample, program: Callable[[Sample], Program[Result]]
) -> Program[Result]:
    """Run `program` on only the features that have an observed value."""
    is_observed = first_stage.profile.is_observed
    if is_observed.all():
        return program(first_stage)
    view = partial(_observed_part, np.flatnonzero(is_observed))
    profile = first_stage.profile.select(is_observed)
    return within(view, program(Sample(profile, view(first_stage.rows), first_stage.is_whole)))


def _fit(plan: Plan, rng: np.random.Generator, first_stage: Sample) -> Program[BestFit]:
    """Seed each restart, search on the sample if the plan asks for it, and relocate on all rows."""
    profile = first_stage.profile
    task = SeedTask(plan.method, plan.n_clusters, rng, profile.n_usable_rows, profile.mean)
    sampling_task, *restarts = task.split(plan.n_init + 1)
    starts, sample, gaussian = yield from together(
        [
            together([_start(plan.init, each) for each in restarts]),
            draw_importance_sample(sampling_task, first_stage) if plan.explores else _nothing(),
            fit_gaussian(profile) if plan.missing in ("expected", "two-stage") else _nothing(),
        ]
    )
    stages = [replace(plan.method, gaussian=gaussian and gaussian.gaussian)]
    stages += [plan.method] if plan.missing == "two-stage" else []
    n_sampled = plan.init._sample_size(task.n_rows) if isinstance(plan.init, Seeding) else None
    if plan.explores:
        starts = [_explore(plan, stages, sample, starts, restarts)]
        n_sampled = len(sample) if len(sample) < task.n_rows else n_sampled

    fits = yield from together([_in_stages(stages, s, plan.max_iter, plan.tol) for s in starts])
    return BestFit(min(fits, key=lambda fit: fit.objective), stages[-1].gaussian, n_sampled)


def _in_stages(
    stages: list[Prototype], centers: np.ndarray, max_iter: int, tol: float
) -> Program[Fit]:
    """Relocate under each method in `stages`, starting from the centres of the one before."""
    n_iter = 0
    for method in stages:
        fit = yield from relocate(method, centers, max_iter, tol)
        centers, n_iter = fit.centers, n_iter + fit.n_iter
    return replace(fit, n_iter=n_iter)


def _nothing() -> Program[None]:
    """Return a program that runs no pass and gives None."""
    yield from ()


def _start(init: Seeding | np.ndarray | None, task: SeedTask) -> Program[np.ndarray | None]:
    """Return starting centres, shape (n_clusters, n_features), or None to seed on the sample."""
    if isinstance(init, Seeding):
        return (yield from seed(init, task))
    return None if init is None else np.where(np.isnan(init), task.mean, init)


def _explore(
    plan: Plan,
    stages: list[Prototype],
    sample: Block,
    starts: list[np.ndarray | None],
    tasks: list[SeedTask],
) -> np.ndarray:
    """Try each start on the sample, and return the centres from which to relocate on all rows.

    Trials are compared by their objective after the last stage. The centres returned, shape
    (n_clusters, n_features), are the winner's centres for the first stage.
    """
    trials = []
    with local_passes(sample.values, sample.weights) as passes:
        explorers = stages
        if plan.missing == "auto" and _expected_distances_help(plan, sample):
            gaussian = passes.run(fit_gaussian(Profile.of(sample))).gaussian
            explorers = [*stages, replace(plan.method, gaussian=gaussian)]
        for start, task in zip(starts, tasks, strict=True):
            if start is None:
                start = passes.run(seed(KMeansParallel(), replace(task, n_rows=len(sample))))
            first, last = (Search(passes, sample, stages[at], task.rng) for at in (0, -1))
            for method in explorers if plan.searches else stages[:1]:
                search = Search(passes, sample, method, task.rng)
                fit = search.improve(start) if plan.searches else search.settle(start)
                if method is not stages[0]:
                    fit = first.settle(fit.centers)
                ending = last.settle(fit.centers) if len(stages) > 1 else fit
                trials.append((ending.objective, fit.centers))
        _, best = min(trials, key=lambda trial: trial[0])
        # Steps on the sample cost little, and spare passes over all rows.
        return passes.run(
            relocate(stages[0].roughly(), best, thresholds.SAMPLE_FINISHING_STEPS, plan.tol, 0.0)
        ).centers


def _expected_distances_help(plan: Plan, sample: Block) -> bool:
    """Return whether `missing="auto"` should search a second time, by expected distances.

    With few features, a row with a gap fits several clusters. Such rows give the available-data
    objective local minima that the expected one lacks. The expected one has false minima of its
    own, on the lines of conditional means, so it only proposes starts. See docs/gaps.md.
    """
    if not (plan.searches and plan.method.distance.has_expectation):
        return False
    if isinstance(plan.init, np.ndarray):
        return False
    if plan.n_clusters == 1 or sample.values.shape[1] > thresholds.EXPECTED_SEARCH_MAX_FEATURES:
        return False
    has_gaps = np.isnan(sample.values).any(axis=1)
    return (
        float(np.average(has_gaps, weights=sample.weights))
        >= thresholds.EXPECTED_SEARCH_MIN_INCOMPLETE_SHARE
    )


def _observed_part(columns: np.ndarray, block: Block) -> Block:
    return replace(block.for_branch("observed features"), values=block.values.take(columns, axis=1))
