"""Titles say what is true of their cluster, and say it once."""

import numpy as np
import pandas as pd
import pytest

from tests.results.profiles.given_labels import profiles_of

LABELS, TURN = np.arange(2000) % 2, np.arange(2000) // 2


def titles(frame, **options):
    return [cluster.title for cluster in profiles_of(frame, LABELS, **options).clusters]


@pytest.mark.parametrize("words", [("No", "Yes"), (False, True), (0, 1)])
def test_a_minority_is_not_claimed_for_the_whole(words):
    churn = np.array(words)[(np.where(LABELS, 7, 48) > TURN % 100).astype(int)]
    frame = pd.DataFrame({"x": LABELS + TURN / 2000, "churn": churn})
    assert titles(frame, n_explained=1) == [
        "lower x; more churn (48%)",
        "higher x; less churn (7%)",
    ]


@pytest.mark.parametrize(
    ("percent", "title"),
    [(40, "is more often free (40%)"), (70, "is mostly free (70%)"), (95, "is free (95%)")],
)
def test_a_category_is_claimed_as_far_as_it_holds(percent, title):
    is_free = (LABELS == 0) & (percent > TURN % 100)
    frame = pd.DataFrame({"plan": np.where(is_free, "free", np.where(TURN % 2, "a", "b"))})
    assert titles(frame)[0] == f"plan {title}"


def test_an_ordinal_is_read_as_a_range():
    steps = ["never", "rarely", "monthly", "weekly", "daily", "hourly"]
    codes = np.where(LABELS, 4 + TURN % 2, np.array([0, 0, 0, 1, 2, 2, 2, 3])[TURN % 8])
    frame = pd.DataFrame({"use": pd.Categorical.from_codes(codes, steps, ordered=True)})
    assert titles(frame) == ["use is never to weekly (100%)", "use is daily or hourly (100%)"]


def test_traits_do_not_restate_each_other():
    rng = np.random.default_rng(0)
    metres, age, income = rng.normal(LABELS * np.array([[4], [3], [2.5]]))
    frame = pd.DataFrame({"metres": metres, "feet": metres / 0.3 + rng.normal(0, 0.3, 2000)})
    frame = frame.assign(cubed=metres**3, age=age, income=income)
    for cluster in profiles_of(frame, LABELS).clusters:
        assert [trait.column for trait in cluster.traits][1:] == ["age", "income"]
    answers = np.where(LABELS, np.where(TURN % 2, "on", "off"), "no line")
    frame = pd.DataFrame({"line": np.where(LABELS, "cable", "none"), "backup": answers, "age": age})
    assert titles(frame)[0] == "line is none (100%); lower age"


def test_the_pool_of_rare_categories_describes_no_cluster():
    towns = np.where(LABELS, "Capital", [f"village {at % 200}" for at in TURN])
    profiles = profiles_of(pd.DataFrame({"town": towns}), LABELS)
    assert profiles.columns[0].has_pool
    assert [each.title for each in profiles.clusters] == [
        "town is not Capital (100%)",
        "town is Capital (100%)",
    ]
    assert all("other" not in each.rule for each in profiles.clusters)


@pytest.mark.parametrize(
    ("period", "inside", "outside", "title", "arc"),
    [
        (24, [22, 23, 0, 1, 2, 3], range(8, 18), "from 22 to 3", "0 to under 3"),
        (12, [11, 12, 1, 2], range(4, 10), "from 11 to 2", "12 to under 13"),
        (360, [160, 170, -180, -170], range(-50, 50), "from 160 to -170", "135 to under 180"),
    ],
)
def test_a_cyclic_column_is_described_by_a_range_that_wraps(period, inside, outside, title, arc):
    values = np.where(LABELS, np.resize(outside, 1000)[TURN], np.resize(inside, 1000)[TURN])
    profiles = profiles_of(pd.DataFrame({"t": values}), LABELS, periods={"t": period})
    assert profiles.clusters[0].title == f"t {title} (100%)"
    low, _, high = profiles.quartiles[0, :, 0]
    assert low > high
    start, end = map(float, arc.split(" to under "))
    share = profiles.table.frame(range(2))["value"].loc[("t", arc), 0]
    assert share == pytest.approx(np.mean((start <= values[::2]) & (values[::2] < end)))
