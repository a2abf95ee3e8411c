"""One fit from end to end: survey the rows, seed, explore on a sample, and finish on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from nanscale.cluster.sample import draw_sample, pilot_pass, sample_size
from nanscale.cluster.search import Search
from nanscale.data.draws import Lowest
from nanscale.data.profile import Profile
from nanscale.engines.passes import local_passes
from nanscale.engines.programs import Program, once, together
from nanscale.relocation.loop import Fit, relocate
from nanscale.relocation.prototype import Prototype
from nanscale.seeding import KMeansParallel
from nanscale.seeding.contract import Seeding, SeedTask, seed
from nanscale.sources.block import Block, Source


@dataclass(frozen=True)
class Plan:
    """An estimator's options, checked and resolved."""

    method: Prototype
    n_clusters: int
    init: Seeding | np.ndarray | None  # None seeds on the sample.
    n_init: int
    searches: bool
    max_iter: int
    tol: float

    @property
    def explores(self) -> bool:
        return self.searches or self.init is None


@dataclass(frozen=True)
class Survey:
    """What the first pass finds."""

    profile: Profile
    pilot: Lowest | None


def survey(source: Source, plan: Plan, rng: np.random.Generator) -> Program[Survey]:
    """The profile and, if the plan explores, a pilot sample."""
    if not plan.explores:
        return Survey((yield Profile.of), None)
    pilot = pilot_pass(source.n_rows, sample_size(plan.n_clusters, source.n_features), rng)
    return Survey(*(yield from together([once(Profile.of), once(pilot)])))


def fit_plan(
    plan: Plan, found: Survey, rng: np.random.Generator
) -> Program[tuple[Fit, int | None]]:
    """The best fit, and the size of the sample that was explored, if it was not all rows."""
    profile = found.profile
    task = SeedTask(plan.method, plan.n_clusters, rng, profile.n_usable_rows, profile.mean)
    for_sample, *restarts = task.split(plan.n_init + 1)
    sampling = [] if found.pilot is None else [draw_exploration_sample(for_sample, found)]
    results = yield from together([*(_start(plan.init, each) for each in restarts), *sampling])
    starts = results[: plan.n_init]
    n_sampled = plan.init._sample_size(task.n_rows) if isinstance(plan.init, Seeding) else None
    if plan.explores:
        sample = results[-1]
        starts = [_explore(plan, sample, starts, restarts)]
        n_sampled = len(sample) if len(sample) < task.n_rows else n_sampled
    fits = yield from together([relocate(plan.method, s, plan.max_iter, plan.tol) for s in starts])
    return min(fits, key=lambda fit: fit.objective), n_sampled


def draw_exploration_sample(task: SeedTask, found: Survey) -> Program[Block]:
    """The weighted sample that a survey's pilot leads to."""
    assert found.pilot is not None
    size = sample_size(task.n_clusters, len(task.mean))
    return draw_sample(task, found.pilot.rows, size, found.profile.total_weight)


def _start(init: Seeding | np.ndarray | None, task: SeedTask) -> Program[np.ndarray | None]:
    if isinstance(init, Seeding):
        return (yield from seed(init, task))
    return None if init is None else np.where(np.isnan(init), task.mean, init)


def _explore(
    plan: Plan, sample: Block, starts: list[np.ndarray | None], tasks: list[SeedTask]
) -> np.ndarray:
    """The best centres that any start leads to on the sample."""
    fits = []
    with local_passes(sample.values, sample.weights) as passes:
        for start, task in zip(starts, tasks, strict=True):
            if start is None:
                start = passes.run(seed(KMeansParallel(), replace(task, n_rows=len(sample))))
            search = Search(passes, sample, plan.method, task.rng)
            fits.append(search.improve(start) if plan.searches else search.settle(start))
        best = min(fits, key=lambda fit: fit.objective)
        # Steps on the sample cost little, and spare passes over all rows.
        return passes.run(relocate(plan.method.roughly(), best.centers, 50, plan.tol, 0.0)).centers
