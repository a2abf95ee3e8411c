"""A result folder as it was written when format 1 was new. See format_1/make.py."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from tests import jobs

ROWS, RESULT = (Path(__file__).parent / "format_1" / name for name in ("rows.csv", "result"))


def test_it_loads_and_predicts(tmp_path):
    labels = pd.read_csv(RESULT / "labels.csv")["cluster"]
    assert set(labels) == {-1, 0, 1, 2}
    assert_array_equal(jobs.stored(RESULT).labels, labels)
    assert_array_equal(ns.load(RESULT).predict(pd.read_csv(ROWS)), labels)
    assert main(["predict", str(RESULT), str(ROWS), "-o", str(tmp_path)]) == 0
    assert_array_equal(jobs.stored(tmp_path).labels, labels)


def test_a_job_starts_from_it(tmp_path):
    options = ["--k=3", "--na=-200", "--missing=expected", f"--start-from={RESULT}"]
    assert main(["cluster", str(ROWS), "-o", str(tmp_path), *options]) == 0
    assert jobs.summary(tmp_path)["drift"]["size_changes"] == [0, 0, 0]


def test_a_newer_format_is_refused_by_name(tmp_path):
    newer = shutil.copytree(RESULT, tmp_path / "newer")
    (newer / "summary.json").write_text(json.dumps(jobs.summary(RESULT) | {"format_version": 2}))
    with pytest.raises(ns.InputError, match=r"has result format 2, .* reads format 1\. Upgrade"):
        ns.load(newer)
