"""A model that is no table of centres needs only a method, and a format to be stored in."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import nanscale as ns
from nanscale.analysis.methods import METHODS
from nanscale.analysis.model import ColumnUse, Fitted, Labelling
from nanscale.cli import main
from nanscale.io.column_kinds import Column
from nanscale.models.columns import ModelColumns
from nanscale.results.format_versions import FORMATS, ResultFormat
from tests import job_runs


def assign(limit, block):
    values = block.values[:, 0]
    labels = np.where(np.isnan(values), -1, values > limit).astype(np.int32)
    distances = np.abs(values - limit).astype(np.float32)
    return Labelling(labels, np.nan_to_num(distances), 1 - 0.5 / (1 + distances), distances)


def probabilities(limit, block):
    assigned = assign(limit, block)
    high = np.where(assigned.labels == 1, assigned.confidence, 1 - assigned.confidence)
    return np.c_[1 - high, high]


@dataclass(frozen=True)
class Threshold:
    """It cuts one column in two, and says in words what is typical."""

    options: dict
    columns: ModelColumns
    limit: float

    row_arrays: ClassVar = {
        "labels": np.int32,
        "confidence": np.float32,
        "outlier_score": np.float32,
    }
    k: ClassVar = 2
    typical_are: ClassVar = "sides"

    def reader_options(self):
        return {}

    def assigner(self):
        return partial(assign, self.limit)

    def labeller(self):
        return lambda block: assign(self.limit, block).labels

    def probabilities(self):
        return partial(probabilities, self.limit)

    def column_uses(self):
        used = self.columns.features
        return [ColumnUse(Column(n), n in used, "", "by rule") for n in self.columns.all_names]

    def typical_values(self):
        return [["<low>"], ["high"]]

    def estimators(self):
        return None, None


class CutTheLastColumn:
    def check(self, options):
        pass

    def reader_options(self, options):
        return {}

    def fit(self, table, options, log):
        model = Threshold(options.recorded(), ModelColumns.of(table, table.names[-1:]), 1000.0)
        return Fitted(model, None, None, 0, None)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "cut", CutTheLastColumn())
    FORMATS.append(
        ResultFormat(
            50,
            Threshold,
            lambda model: {"limit": ("feature", np.array([model.limit]))},
            lambda stored, options, columns: Threshold(options, columns, stored.limit.item(0)),
        )
    )
    yield
    FORMATS.pop()


def test_it_is_ranked_stored_shown_and_loaded(frame, capsys):
    expected = np.where(frame["c"].isna(), -1, frame["c"] > 1000)
    assert main(["analyze", "t.csv", "-o", "out", "--method=cut", "--explain=a"]) == 0
    assert ["c", "<low>", "high"] in map(str.split, capsys.readouterr().out.splitlines())
    assert "are sides." in Path("out/report.html").read_text()
    assert job_runs.summary("out")["format_version"] == 50

    with pytest.warns(ns.Notice, match="label -1"):
        analyzed = ns.analyze(frame, method="cut", explain="a")
    for result in (ns.load("out"), analyzed):
        assert_array_equal(result.labels, expected)
        assert_array_equal(result.predict(frame[["c"]]), expected)
        assert_allclose(result.outlier_score, (frame["c"] - 1000).abs(), rtol=1e-6)
        assert_allclose(result.predict_proba(frame).max(axis=1), result.confidence, rtol=1e-6)
        assert result.columns["used"].to_dict() == {"b": False, "c": True}
        assert set(result.ranking.index) == {"a", "c"}
        assert "&lt;low&gt;" in result._repr_html_()
