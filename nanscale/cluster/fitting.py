"""One fit from end to end: survey the rows, seed, explore on a sample, and finish on all rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nanscale.cluster.sample import draw_sample, pilot_pass, sample_size
from nanscale.cluster.search import Search
from nanscale.data.draws import Lowest
from nanscale.data.profile import Profile
from nanscale.engines.passes import local_passes
from nanscale.engines.programs import Program, once, together, within
from nanscale.missing.gaussian import Gaussian, fit_gaussian
from nanscale.relocation.loop import Fit, relocate
from nanscale.relocation.prototype import Prototype
from nanscale.seeding import KMeansParallel
from nanscale.seeding.contract import Seeding, SeedTask, seed
from nanscale.sources.block import Block, Source


@dataclass(frozen=True)
class Plan:
    """An estimator's options, checked and resolved."""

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
        return self.searches or self.init is None


@dataclass(frozen=True)
class Survey:
    """What the first pass finds."""

    profile: Profile
    pilot: Lowest | None


@dataclass(frozen=True)
class Outcome:
    """The best fit; the Gaussian, if it measures by one; the sample's size, if one was explored."""

    fit: Fit
    gaussian: Gaussian | None
    n_sampled: int | None


def survey(source: Source, plan: Plan, rng: np.random.Generator) -> Program[Survey]:
    """The profile and, if the plan explores, a pilot sample."""
    if not plan.explores:
        return Survey((yield Profile.of), None)
    pilot = pilot_pass(source.n_rows, sample_size(plan.n_clusters, source.n_features), rng)
    return Survey(*(yield from together([once(Profile.of), once(pilot)])))


def fit_plan(plan: Plan, found: Survey, rng: np.random.Generator) -> Program[Outcome]:
    """All passes after the survey. Features with no observed value get NaN centres."""
    is_observed = found.profile.is_observed
    if is_observed.all():
        return (yield from _fit(plan, found, rng))
    view = partial(_observed_part, np.flatnonzero(is_observed))
    init = plan.init[:, is_observed] if isinstance(plan.init, np.ndarray) else plan.init
    pilot = found.pilot and replace(found.pilot, rows=view(found.pilot.rows))
    narrow = Survey(found.profile.select(is_observed), pilot)
    outcome = yield from within(view, _fit(replace(plan, init=init), narrow, rng))
    centers = np.full((plan.n_clusters, len(is_observed)), np.nan)
    centers[:, is_observed] = outcome.fit.centers
    return replace(outcome, fit=replace(outcome.fit, centers=centers))


def draw_exploration_sample(task: SeedTask, found: Survey) -> Program[Block]:
    """The weighted sample that a survey's pilot leads to."""
    assert found.pilot is not None
    size = sample_size(task.n_clusters, len(task.mean))
    return draw_sample(task, found.pilot.rows, size, found.profile.total_weight)


def _fit(plan: Plan, found: Survey, rng: np.random.Generator) -> Program[Outcome]:
    profile = found.profile
    task = SeedTask(plan.method, plan.n_clusters, rng, profile.n_usable_rows, profile.mean)
    for_sample, *restarts = task.split(plan.n_init + 1)
    starts, sample, gaussian = yield from together(
        [
            together([_start(plan.init, each) for each in restarts]),
            draw_exploration_sample(for_sample, found) if plan.explores else _nothing(),
            fit_gaussian(profile) if plan.missing in ("expected", "two-stage") else _nothing(),
        ]
    )
    method = replace(plan.method, gaussian=gaussian and gaussian.gaussian)
    n_sampled = plan.init._sample_size(task.n_rows) if isinstance(plan.init, Seeding) else None
    if plan.explores:
        starts = [_explore(plan, method, sample, starts, restarts)]
        n_sampled = len(sample) if len(sample) < task.n_rows else n_sampled

    fits = yield from together(
        [relocate(method, start, plan.max_iter, plan.tol) for start in starts]
    )
    best = min(fits, key=lambda fit: fit.objective)
    if plan.missing != "two-stage":
        return Outcome(best, method.gaussian, n_sampled)
    second = yield from relocate(plan.method, best.centers, plan.max_iter, plan.tol)
    return Outcome(replace(second, n_iter=best.n_iter + second.n_iter), None, n_sampled)


def _nothing() -> Program[None]:
    yield from ()


def _start(init: Seeding | np.ndarray | None, task: SeedTask) -> Program[np.ndarray | None]:
    if isinstance(init, Seeding):
        return (yield from seed(init, task))
    return None if init is None else np.where(np.isnan(init), task.mean, init)


def _explore(
    plan: Plan,
    method: Prototype,
    sample: Block,
    starts: list[np.ndarray | None],
    tasks: list[SeedTask],
) -> np.ndarray:
    """The best centres that any start leads to on the sample."""
    fits = []
    with local_passes(sample.values, sample.weights) as passes:
        for start, task in zip(starts, tasks, strict=True):
            if start is None:
                start = passes.run(seed(KMeansParallel(), replace(task, n_rows=len(sample))))
            search = Search(passes, sample, method, task.rng)
            fits.append(search.improve(start) if plan.searches else search.settle(start))
        best = min(fits, key=lambda fit: fit.objective)
        # Steps on the sample cost little, and spare passes over all rows.
        return passes.run(relocate(method.roughly(), best.centers, 50, plan.tol, 0.0)).centers


def _observed_part(columns: np.ndarray, block: Block) -> Block:
    return replace(block.for_branch("observed features"), values=block.values.take(columns, axis=1))
