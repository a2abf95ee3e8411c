"""Fit on the features that have an observed value, and give the others NaN centres."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from nanscale.cluster.fitting import Outcome, Survey, _observed_part
from nanscale.engines.programs import Program, Result, within


def on_observed(found: Survey, program: Callable[[Survey], Program[Result]]) -> Program[Result]:
    """Run a program, which takes a survey, on the features that the survey saw."""
    is_observed = found.profile.is_observed
    if is_observed.all():
        return program(found)
    view = partial(_observed_part, np.flatnonzero(is_observed))
    pilot = found.pilot and replace(found.pilot, rows=view(found.pilot.rows))
    return within(view, program(Survey(found.profile.select(is_observed), pilot)))


def widened(outcome: Outcome, is_observed: np.ndarray) -> Outcome:
    """With NaN in the centres for the features that were left out."""
    centers = np.full((len(outcome.fit.centers), len(is_observed)), np.nan)
    centers[:, is_observed] = outcome.fit.centers
    return replace(outcome, fit=replace(outcome.fit, centers=centers))
