"""What the terminal, the report and a notebook say of a result's stability."""

import json
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nanscale as ns
from nanscale.cli import main
from nanscale.results.report.brief import main_points
from nanscale.results.report.trust import trust_points

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

FORMAT_2 = Path(__file__).parents[2] / "release" / "format_2" / "mixture"


def summary_of(overall, each, **more):
    clusters = [{"stability": s, "mean_confidence": None, "is_gap_pattern": False} for s in each]
    return {"k": len(each), "stability": overall, "clusters": clusters, **more}


def two_groups():
    """Most rows have a rare town, so that the pool is the commonest level in both groups."""
    rng, group = np.random.default_rng(0), np.arange(1200) % 2
    frame = pd.DataFrame(rng.normal(size=(1200, 2)) + 9 * group[:, None], columns=["a", "b"])
    rare = [f"town {number}" for number in rng.integers(150, size=1200)]
    return frame.assign(town=np.where(rng.random(1200) < 0.2, np.array(["x", "y"])[group], rare))


@pytest.mark.parametrize(
    ("overall", "word"), [(0.97, "stable"), (0.849, "stable"), (0.7, "fairly"), (0.2, "fragile")]
)
def test_the_overall_stability_comes_first_with_its_word(overall, word):
    first = trust_points(summary_of(overall, [0.9, 0.9]))[0]
    assert first.text.startswith(f"Stability is {overall:.2f} of 1")
    assert f"as a whole is {word}" in first.text
    assert first.is_warning == (word == "fragile")


def test_clusters_are_called_by_their_names():
    point = trust_points(summary_of(0.7, [0.9, 0.9, 0.3], names=["Loyal", "1", "New"]))[1]
    assert point.text.startswith('Clusters 0 "Loyal" and 1 are stable. Cluster 2 "New" is fragile')
    assert point.is_warning


def test_the_cut_of_one_cloud_has_its_figure_and_no_praise():
    choice = {"has_structure": False, "reason": "2 clusters are distinct."}
    text = " ".join(main_points(summary_of(0.9, [0.9, 0.9], choice=choice)))
    assert "one cloud" in text
    assert "Stability is 0.90 of 1" in text
    assert "stable" not in text
    assert "distinct" not in text


def test_a_result_of_format_2_shows_without_an_overall_figure():
    shown = ns.load(FORMAT_2)._repr_html_()
    assert "Each cluster is stable." in shown
    assert "Stability is" not in shown


def test_all_three_views_state_the_results_own_stability(tmp_path, capsys):
    rows, out = tmp_path / "rows.csv", tmp_path / "out"
    two_groups()[["a", "b"]].to_csv(rows, index=False)
    assert main(["analyze", str(rows), "--k", "2:4", "-o", str(out)]) == 0
    result, page = ns.load(out), unescape((out / "report.html").read_text())
    for view in (capsys.readouterr().out, page, result._repr_html_()):
        assert f"Stability is {result.stability:.2f} of 1" in view
    assert "Stability: higher is better" not in page
    assert "Start agreement" not in page


@pytest.mark.parametrize("method", ["auto", "mean"])
def test_the_pool_of_rare_categories_is_no_clusters_centre(tmp_path, method):
    frame = two_groups()
    result = ns.analyze(frame, k=2, method=method, features=list(frame), categories="town")
    result.save(tmp_path / "out")
    assert "(other)" in result.profile().loc["town"].index
    assert result.centers.sort_values("a")["town"].tolist() == ["x", "y"]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert "(other)" not in str([summary["centers"], *result.clusters["description"]])
    assert "(other)" not in result._repr_html_()
