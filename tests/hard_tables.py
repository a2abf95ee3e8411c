"""Generated tables with plain groups, and one ordinary structure that can mislead a search.

Each generator takes (rng, n_rows, k), and returns the frame, its classes and options for `analyze`.
"""

import numpy as np
import pandas as pd

from tests.planted import apart, numbers, round_groups


def one_hot(rng, n_rows, k):
    """An unrelated category is coded as 0/1 columns."""
    classes = rng.integers(k, size=n_rows)
    regions = pd.get_dummies(rng.choice(list("ENSW"), n_rows), prefix="region", dtype=int)
    return pd.DataFrame(round_groups(rng, classes, k, 3)).join(regions), classes, {}


def skip_logic(rng, n_rows, k):
    """Each group rates three questions highly. An unrelated question has three follow-ups."""
    classes = rng.integers(k, size=n_rows)
    usual = np.where(np.arange(3 * k) // 3 == classes[:, None], 4.3, 2.0)
    ratings = np.clip(np.round(usual + 0.7 * rng.normal(size=usual.shape)), 1, 5)
    has_car = rng.random(n_rows) < 0.55
    frame = pd.DataFrame(ratings).add_prefix("q")
    frame["has_car"] = np.where(has_car, "yes", "no")
    frame["fuel"] = np.where(has_car, rng.choice(["petrol", "diesel", "gas"], n_rows), "not asked")
    frame["km"] = has_car * rng.lognormal(9.3, 0.4, n_rows).round()
    frame["parking"] = np.where(has_car, rng.choice(["street", "garage"], n_rows), "not asked")
    return frame, classes, {}


def hours(rng, n_rows, k):
    """Each group has its time of day, and the first lies across midnight."""
    classes = rng.integers(k, size=n_rows)
    hour = (24 / k * (classes + 0.15 * rng.normal(size=n_rows))) % 24
    minutes = 20 + 15 * rng.permutation(k)[classes] + 4 * rng.normal(size=n_rows)
    return pd.DataFrame({"hour": hour, "minutes": minutes}), classes, {"cyclic": {"hour": 24}}


def rare(rng, n_rows, k):
    """The last group has 1% of the rows, or 200 if that is fewer. It alone differs in x2 and x3."""
    classes = rng.integers(k - 1, size=n_rows)
    is_rare = rng.permutation(n_rows) < min(n_rows // 100, 200)
    centers = apart(rng, k - 1, 2, 8) if k > 2 else np.zeros((1, 2))
    values = rng.normal(size=(n_rows, 4))
    values[:, :2] += centers[np.where(is_rare, 0, classes)]
    values[is_rare, 2:] += 6
    return pd.DataFrame(numbers(values)), np.where(is_rare, k - 1, classes), {}


def zero_spend(rng, n_rows, k):
    """Each group nearly always spends much in three columns, and seldom a little in the others."""
    classes = rng.integers(k, size=n_rows)
    is_own = np.arange(3 * k) // 3 == classes[:, None]
    amounts = rng.lognormal(np.where(is_own, 5, 2.5), 0.6).round(2)
    spends = rng.random(is_own.shape) < np.where(is_own, 0.9, 0.3)
    return pd.DataFrame(amounts * spends).add_prefix("spend_"), classes, {}


def copies(rng, n_rows, k):
    """Copies of four rows make up nearly a third of the table."""
    classes = rng.integers(k, size=n_rows)
    frame = pd.DataFrame(round_groups(rng, classes, k)).round(2)
    originals = np.where(rng.random(n_rows) < 0.3, rng.integers(4, size=n_rows), np.arange(n_rows))
    return frame.iloc[originals].reset_index(drop=True), classes[originals], {}


def parallel(rng, n_rows, k):
    """The groups are long, and lie side by side along the diagonal of two correlated columns."""
    classes = rng.integers(k, size=n_rows)
    along, across = 15 * rng.normal(size=n_rows), 4 * classes + 0.5 * rng.normal(size=n_rows)
    return pd.DataFrame({"length": along + across, "width": along - across}), classes, {}


KINDS = {
    each.__name__: each for each in (one_hot, skip_logic, hours, rare, zero_spend, copies, parallel)
}
