"""Profiles of clusters that a test dictates, so that it needs no fit and knows what to expect."""

from dataclasses import replace

import numpy as np

from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.io.data import open_table, request_for
from nanscale.models.family import Labelling
from nanscale.results.profiles.profile import profile_clusters
from nanscale.results.profiles.statistics import StatisticsPlan


def profiles_of(source, labels, periods=None, n_explained=0, **options):
    """All columns of `source` are features, but for the last `n_explained`."""
    run, labels = Run(on_notice=None), np.asarray(labels, np.int32)
    table = open_table(source, request_for(mixed=True, **options), run)
    columns = [replace(each, period=(periods or {}).get(each.name)) for each in table.columns]
    table, n_columns = replace(table, columns=tuple(columns)), len(columns)

    def assign(block: Block):
        return Labelling(labels[block.positions], np.zeros(len(block)))

    k = labels.max() + 1
    plan = StatisticsPlan.plan(table, n_columns - n_explained, n_columns, k, assign, None, run)
    with run.passes(table.source, "counting", keep=False) as passes:
        counted = passes.reduce(lambda block: plan.count(block, assign(block)))
    return profile_clusters(plan, counted, with_rows=False)
