"""The p-values and intervals of outcomes: against SciPy, and by their error rates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import nanscale as ns
from tests.results.profiles.given_labels import profiles_of

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

N_SEEDS = 200
DRAWS = {
    "coin": lambda rng, n: rng.integers(2, size=n),
    "number": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "category": lambda rng, n: pd.Categorical.from_codes(
        rng.choice(4, n, p=[0.6, 0.25, 0.1, 0.05]), list("abcd")
    ),
}


def random_columns(kind, n_rows, n_seeds=N_SEEDS):
    draws = (DRAWS[kind](np.random.default_rng(seed), n_rows) for seed in range(n_seeds))
    return pd.DataFrame(dict(enumerate(draws))).add_prefix("random")


def p_values(profile):
    return profile["p_value"].groupby("column").first().dropna()


def profile_of_outcomes(outcomes, labels, weights=None):
    frame = pd.concat([pd.DataFrame({"x": labels + 0.5}), outcomes], axis=1)
    profiles = profiles_of(frame, labels, n_explained=outcomes.shape[1], weights=weights)
    return profiles.table.frame(range(labels.max() + 1))


@pytest.mark.parametrize("weight", [None, 1000.0])
def test_with_equal_weights_the_tests_are_welchs_and_pearsons(weight):
    rng, labels = np.random.default_rng(0), (np.arange(300) % 3 > 0).astype(int)
    frame = pd.DataFrame({"number": rng.normal(0.4 * labels, 1 + labels)})
    frame["category"] = np.array(list("abcd"))[rng.binomial(3, 0.4 + 0.08 * labels)]
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    weights = weight and np.full(300, weight)
    samples = [each.dropna() for _, each in frame["number"].groupby(labels)]
    found = p_values(profile_of_outcomes(frame, labels, weights))
    assert found["number"] == pytest.approx(stats.ttest_ind(*samples, equal_var=False).pvalue)
    labels = labels + (np.arange(300) % 5 == 0)
    pearson = stats.chi2_contingency(pd.crosstab(labels, frame["category"]))
    found = p_values(profile_of_outcomes(frame, labels, weights))
    assert found["category"] == pytest.approx(pearson.pvalue)


@pytest.mark.slow
@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_random_column_is_significant_one_time_in_twenty(kind, is_weighted):
    rng = np.random.default_rng(N_SEEDS)
    labels = rng.choice(4, 1500, p=[0.5, 0.3, 0.12, 0.08])
    weights = 5000 * rng.lognormal(labels / 2, 0.8) if is_weighted else None
    # Over 200 seeds, even an exact test is outside these bounds about one time in 70.
    found = p_values(profile_of_outcomes(random_columns(kind, 1500, 500), labels, weights))
    assert len(found) == 500
    assert 0.02 <= (found < 0.05).mean() <= 0.09


@pytest.mark.slow
def test_weights_that_depend_on_the_outcome_leave_tests_and_intervals_true():
    """Both clusters have one distribution, but one was sampled with high values four times over."""
    rng, labels, profiles = np.random.default_rng(0), np.arange(800) % 2, []
    is_high = np.where(labels, np.arange(800) < 400, np.arange(800) < 160)
    weights = np.where(labels & is_high, 1, np.where(labels, 4, 2.5))
    for _ in range(2):  # Each row's stratum is fixed, and its value is drawn within that.
        values = rng.normal(size=(800, N_SEEDS)) + 0.5 * is_high[:, None]
        outcomes = pd.DataFrame(values).add_prefix("random")
        profiles.append(profile_of_outcomes(outcomes, labels, weights))
    assert 0.02 <= np.mean([p_values(each) < 0.05 for each in profiles]) <= 0.09
    both = pd.concat(profiles).drop(index="x", level="column")
    for level, truth in (("mean", 0.1), ("median", 0.0975)):
        own = both.xs(level, level="level")
        assert 0.92 <= ((own["low"][1] < truth) & (truth < own["high"][1])).mean() <= 0.98
    unweighted = profile_of_outcomes(outcomes, labels)
    assert (p_values(unweighted) < 0.05).mean() > 0.3


@pytest.mark.slow
def test_sparse_cells_under_very_unequal_weights_raise_no_false_alarms():
    rng = np.random.default_rng(0)
    labels, weights = rng.choice(5, 300, p=[0.5, 0.2, 0.15, 0.1, 0.05]), rng.lognormal(0, 1.2, 300)
    towns = pd.DataFrame(rng.integers(30, size=(300, 100))).add_prefix("town").astype("category")
    assert (p_values(profile_of_outcomes(towns, labels, weights)) < 0.05).mean() <= 0.09


def test_a_real_difference_is_found_and_a_constant_is_not_tested():
    rng, labels = np.random.default_rng(0), np.arange(900) % 3
    frame = pd.DataFrame(
        {"spend": rng.normal(labels / 2), "left": rng.random(900) < 0.2 + labels / 6}
    )
    frame = frame.assign(same=2.5, only=np.where(labels == 0, rng.random(900), np.nan))
    found = p_values(profile_of_outcomes(frame, labels, rng.lognormal(0, 0.7, 900)))
    assert found.index.tolist() == ["left", "spend"]
    assert found.max() < 1e-4


@pytest.mark.parametrize("kind", ["coin", "number"])
def test_so_it_is_under_the_weights_of_nhanes(data_folder, kind):
    columns = ["Age", "BMI", "Height", "BPSysAve", "WTMEC2YR"]
    frame = pd.read_csv(data_folder / "tables" / "nhanes.csv.gz", usecols=columns)
    outcomes = random_columns(kind, len(frame))
    options = {"k": 4, "method": "mean", "weights": "WTMEC2YR", "explain": list(outcomes)}
    found = p_values(ns.analyze(frame.join(outcomes), **options).profile())
    assert len(found) == N_SEEDS
    assert 0.02 <= (found < 0.05).mean() <= 0.09
