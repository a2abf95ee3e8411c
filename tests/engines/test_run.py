"""What a `Run` keeps of its notices, passes and stages."""

import numpy as np
import pytest

import nanscale as ns
from nanscale.engines.run import Run
from tests.engines import probes


class Recorder:
    """A checkpoint store that notes the stage of each pass, and recalls none."""

    def __init__(self):
        self.stages = []

    def recall_or_compute(self, stage, source, work, compute):
        self.stages.append(stage)
        return compute(work)


def test_a_notice_is_a_warning_from_the_callers_line_and_comes_once():
    run = Run()
    with pytest.warns(ns.Notice) as caught:  # noqa: PT031
        run.notify("One.")
        run.notify("One.")
    assert [(str(each.message), each.filename) for each in caught] == [("One.", __file__)]
    assert run.notices == ["One."]


def test_only_the_passes_of_resumable_stages_are_checkpointed():
    source, store = probes.source_of(np.ones((5, 2))), Recorder()
    run = Run(checkpoints=store)
    with run.passes(source, "counting") as passes:
        passes.reduce(len)
        with run.stage("fit"):
            passes.reduce(len)
            with run.stage("write", resumable=False):
                passes.reduce(len)
            run.as_one_checkpoint(source, lambda: passes.reduce(len) + passes.reduce(len), "key")
    assert (store.stages, run.n_passes, [*run.timings]) == (["fit", "fit"], 5, ["write", "fit"])


def test_open_passes_are_reused_by_their_own_run_alone():
    source, run = probes.source_of(np.ones((5, 2))), Run()
    with (
        run.passes(source, "outer") as outer,
        run.passes(source, "inner") as inner,
        Run().passes(source, "another run") as other,
    ):
        assert inner is outer
        assert other is not outer
