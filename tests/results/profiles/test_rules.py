"""A rule runs on the user's own frame and selects what it claims, or is not offered."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.results.profiles.given_labels import profiles_of

N_ROWS = 120
LABELS, TURN = np.arange(N_ROWS) % 2, np.arange(N_ROWS) // 2
NUMBERS = LABELS * 10 + TURN % 7


def either(first, second):
    """Values of cluster 0 and of cluster 1, each taken in turn."""
    return [
        (side := (first, second)[own])[at % len(side)] for own, at in zip(LABELS, TURN, strict=True)
    ]


def rules_that_hold(frame, source=None, labels=LABELS, **options):
    """Gives the rules that are offered."""
    clusters = profiles_of(frame if source is None else source, labels, **options).clusters
    for number, cluster in enumerate(clusters):
        if cluster.rule:
            picked = labels[frame.query(cluster.rule).index] == number
            assert picked.mean() == pytest.approx(cluster.precision), cluster.rule
            assert picked.sum() / (labels == number).sum() == pytest.approx(cluster.recall)
    return [cluster.rule for cluster in clusters if cluster.rule]


OFFERED = {
    "padded": either([" basic", "basic  ", "basic"], ["full\t", "full"]),
    "mixed case": either(["Basic", "BASIC", "basic."], ["Full", "full"]),
    "accents": either(["café", "cafe\u0301"], ["it's `tea`", 'a "b" \\ @c']),
    "digits as text": either(["1"], ["2.0", "2"]),
    "truth as text": either(["true", "True"], ["FALSE"]),
    "truth": pd.array(either([True, True, None], [False]), "boolean"),
    "flag": either([0.0, 0.0, np.nan], [1.0]),
    "categorical numbers": pd.Categorical(either([1, 2], [3])),
    "categorical text": pd.Categorical(either(["1", "2"], ["3 "])),
    "ordinal": pd.Categorical(either([*"abcde"], [*"fg"]), ordered=True),
    "nullable": pd.array([None, *NUMBERS[1:]], "Int64"),
    "single precision": (NUMBERS / 10).astype(np.float32),
}
WITHHELD = {
    "numbers as text": NUMBERS.astype(str),
    "amounts": [f"${number}.50" for number in NUMBERS],
    "durations": pd.to_timedelta(NUMBERS, "s"),
    "intervals": pd.cut(NUMBERS, [-1, 3, 8, 20]),
    "numbers among words": either([1, 2], ["none given"]),
    "lists": [[number, number] for number in NUMBERS.tolist()],
    "decimals": [Decimal(number) / 10 for number in NUMBERS.tolist()],
}


@pytest.mark.parametrize("kind", [*OFFERED, *WITHHELD])
def test_values_as_a_frame_holds_them(kind):
    frame = pd.DataFrame({"x": (OFFERED | WITHHELD)[kind]})
    assert len(rules_that_hold(frame)) == 2 * (kind in OFFERED)
    assert len(rules_that_hold(frame.assign(other=NUMBERS + 5.5 * (TURN % 3)))) == 2


@pytest.mark.parametrize("kind", [*OFFERED, "decimals"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_values_as_pandas_reads_them_from_a_file(tmp_path, kind, form):
    frame, path = pd.DataFrame({"x": (OFFERED | WITHHELD)[kind], "y": 1.5}), tmp_path / f"t.{form}"
    getattr(frame, f"to_{form}")(path, index=False)
    assert len(rules_that_hold(getattr(pd, f"read_{form}")(path), path)) == 2


@pytest.mark.parametrize("dtype", [None, str])
def test_codes_with_leading_zeros_however_they_are_read(tmp_path, dtype):
    pd.DataFrame({"x": either(["007", "010"], ["020"])}).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    assert len(rules_that_hold(pd.read_csv(path, dtype=dtype), path)) == 2


@pytest.mark.parametrize(
    "name", ["µg", "inf", "Inf", "class", "a b", "€ (net)", "a`b", "it's", "#", 0]
)
def test_odd_names(name):
    frame = pd.DataFrame({name: NUMBERS, "other": NUMBERS + 5.5 * (TURN % 3)})
    rules = rules_that_hold(frame)
    assert len(rules) == 2
    if name in ("class", "a b"):
        assert all(rule.startswith(f"`{name}`") for rule in rules)


def test_names_that_pandas_mixes_up():
    rules_that_hold(pd.DataFrame({"a b c": NUMBERS, "a_b c": TURN % 5}))


@pytest.mark.slow
@settings(max_examples=60)
@given(
    st.lists(
        st.text("ab µ'\"`\\#@&|.\n1", min_size=1, max_size=4), min_size=4, max_size=4, unique=True
    )
)
def test_any_names_and_categories(texts):
    first, second, *levels = texts
    is_both = TURN % 2 * LABELS
    frame = pd.DataFrame({first: NUMBERS, second: [f"v{levels[at]}v{at}" for at in TURN % 2]})
    rules_that_hold(frame, labels=is_both)


def test_a_number_that_stands_for_a_gap_is_not_selected():
    frame = pd.DataFrame({"x": np.where(TURN % 4, NUMBERS, -999)})
    assert ["!= -999" in rule for rule in rules_that_hold(frame, na_values=-999)] == [True, False]


def test_masked_cells_are_not_selected():
    frame = pd.DataFrame({"x": NUMBERS})
    assert rules_that_hold(frame, mask=(TURN % 4 == 0)[:, None]) == []


def test_a_range_of_hours_may_wrap():
    frame = pd.DataFrame({"hour": either([22, 23, 0, 1, 2, 3], [*range(4, 22)])})
    rules = rules_that_hold(frame, periods={"hour": 24})
    assert rules == ["(hour >= 22 or hour <= 3)", "hour >= 4 and hour <= 21"]
