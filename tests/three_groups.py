"""Fixtures of a small table, for the conftest.py files that import them."""

import numpy as np
import pandas as pd
import pytest

from nanscale.cli import main


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """Three clusters that take turns, also as t.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(60, 3)) + 20 * (np.arange(60) % 3)[:, None]
    values[::7, 1] = values[4] = np.nan
    frame = pd.DataFrame(values * [1, 10, 100], columns=list("abc"))
    frame.to_csv("t.csv", index=False)
    return frame


@pytest.fixture
def cluster(frame):
    return lambda *words: main(["cluster", *words, "-o", "out", "--k", "3"])
