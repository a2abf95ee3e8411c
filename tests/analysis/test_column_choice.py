"""Which columns `analyze` keeps beside ordinary structure, and how it treats them."""

import numpy as np
import pandas as pd
import pytest

from nanscale.analysis.columns.choice import choose_columns
from nanscale.analysis.columns.cyclic import with_periods
from nanscale.analysis.opening import open_input
from nanscale.analysis.options import AnalyzeDefaults
from nanscale.engines.blocks import Block
from nanscale.engines.run import Run
from nanscale.io.data import to_numpy
from nanscale.methods.sampling.sample import Sample
from tests import hard_tables, planted

N = 1500
GROUPED = ("x0", "x1", "x2")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def chosen(frame, gaps=0.0, **options):
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < gaps).dropna(how="all")
    options = AnalyzeDefaults(**options)
    with Run(on_notice=None) as run:
        table = open_input(frame, options, {}, run, mixed=True)
    table = with_periods(table, options.by_column("cyclic"))
    sample = Sample.whole(Block(to_numpy(table), None, range(len(frame))))
    return choose_columns(sample, table, options, np.random.default_rng(0))


def kept(frame, gaps=0.0, **options):
    return chosen(frame, gaps, **options).columns.features


def grouped(rng, n_rows=N):
    classes = rng.integers(3, size=n_rows)
    return pd.DataFrame(planted.numbers(5 * np.eye(3)[classes] + rng.normal(size=(n_rows, 3))))


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("n_levels", [3, 30])
@pytest.mark.parametrize("form", ["0/1", "true/false", "dropped level", "shuffled"])
def test_unrelated_one_hot_sets_are_left_out(rng, form, n_levels, gaps):
    frame = grouped(rng)
    for name in "ab":
        levels = rng.integers(n_levels, size=N)
        dtype, drop = bool if form == "true/false" else int, form == "dropped level"
        frame = frame.join(pd.get_dummies(levels, name, dtype=dtype, drop_first=drop))
    if form == "shuffled":
        frame = frame[rng.permutation(frame.columns)]
    assert set(kept(frame, gaps)) == set(GROUPED)


def test_a_telling_one_hot_set_becomes_one_category(rng):
    frame = grouped(rng)
    flags = pd.get_dummies(frame.idxmax(axis=1), "top", drop_first=True)
    recoding = chosen(frame.assign(idle=rng.random(N)).join(flags)).recoding
    assert recoding.schema.n_levels == (0, 0, 0, 3)
    cells = np.array([[1, 0], [np.nan, 1], [0, 0], [0, np.nan], [1, 1]])
    rows = np.column_stack([np.zeros((5, 3)), cells])
    merged = recoding(Block(rows)).values
    np.testing.assert_array_equal(merged[:, 3], [0, 1, 2, np.nan, np.nan])
    np.testing.assert_array_equal(recoding.invert(merged)[:3, 3:], [[1, 0], [0, 1], [0, 0]])


def test_rare_flags_that_never_meet_by_chance_are_no_set(rng):
    flags = pd.DataFrame(rng.random((300, 60)) < 0.02).add_prefix("f")
    assert not chosen(flags, features=["f*"]).recoding.steps


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("form", ["flag", "three answers", "no filter", "related follow-ups"])
def test_follow_ups_vouch_neither_for_each_other_nor_for_their_filter(rng, form, gaps):
    frame = hard_tables.skip_logic(rng, N, 3)[0]
    has_car = frame["has_car"] == "yes"
    frame["insured"] = has_car & (rng.random(N) < 0.6)
    frame["seats"] = np.where(has_car, rng.integers(2, 8, N), -1)
    frame["age"] = np.where(has_car, rng.random(N), np.nan)
    if form == "three answers":
        frame["has_car"] = np.where(has_car, "yes", rng.choice(["never", "sold it"], N))
    elif form == "no filter":
        del frame["has_car"]
    elif form == "related follow-ups":
        frame["km"] *= 1 + (frame["fuel"] == "diesel")
    assert kept(frame, gaps) == tuple(f"q{at}" for at in range(9))


def test_a_follow_up_that_tells_the_groups_apart_is_kept(rng):
    frame, classes, _ = hard_tables.skip_logic(rng, N, 3)
    frame["km"] *= 1 + classes
    assert {"km", "fuel", "parking"} & set(kept(frame)) == {"km"}


@pytest.mark.parametrize("copies", ["a few rows often", "all rows"])
def test_repeated_rows_make_no_dependence(rng, copies):
    frame = grouped(rng).assign(u=rng.random(N), v=rng.normal(size=N), w=rng.random(N) < 0.5)
    extra = [frame[:4]] * 150 if copies == "a few rows often" else [frame] * 6
    assert kept(pd.concat([frame, *extra], ignore_index=True)) == GROUPED


def test_discrete_rows_that_repeat_by_nature_all_count(rng):
    answers = planted.answers(rng, rng.integers(3, size=N), 3, n_columns=3)
    frame = pd.DataFrame(answers).assign(idle=rng.choice(list("abc"), N))
    assert kept(frame) == tuple(answers)


@pytest.mark.parametrize(("n_rows", "n_rare"), [(1500, 15), (30_000, 20)])
def test_columns_in_which_only_a_small_distant_group_differs_are_kept(rng, n_rows, n_rare):
    frame = grouped(rng, n_rows).join(pd.DataFrame(rng.normal(size=(n_rows, 3)), columns=[*"uvw"]))
    frame.loc[: n_rare - 1, ["u", "v"]] += [6, -6]
    assert kept(frame, gaps=0.05) == (*GROUPED, "u", "v")


def test_a_small_distant_peak_keeps_its_column_and_a_long_tail_or_a_code_does_not(rng):
    n_rows = 5000
    is_rare, has_code = np.arange(n_rows) < 40, np.arange(n_rows) >= n_rows - 40
    frame = grouped(rng, n_rows).assign(
        peak=rng.normal(size=n_rows) - 7 * is_rare,
        tail=rng.lognormal(0, 1.5, n_rows),
        tails=rng.standard_t(2, n_rows),
        code=np.where(has_code, 999, rng.normal(size=n_rows)),
    )
    assert kept(frame) == (*GROUPED, "peak")


def test_wild_rows_are_no_distant_group(rng):
    frame = grouped(rng, 5000).assign(u=rng.normal(size=5000), v=rng.normal(size=5000))
    frame.loc[:49, ["u", "v"]] = rng.uniform(-60, 60, (50, 2))
    assert kept(frame) == GROUPED


def test_the_years_of_a_series_do_not_restate_each_other_but_a_copy_does(rng):
    walks = rng.normal(size=(300, 1)) + np.cumsum(0.08 * rng.normal(size=(300, 12)), axis=1)
    frame = pd.DataFrame(walks).add_prefix("year")
    assert kept(frame.assign(copy=12 * frame["year3"])) == tuple(frame)


def test_ratings_on_one_scale_are_treated_alike(rng):
    liking = rng.normal(size=(N, 1)) + rng.normal(size=(N, 4))
    frame = pd.DataFrame(np.clip(np.round(liking + np.array([3, 3.5, 4, 6])), 1, 6)).add_prefix("q")
    frame["q3"] = frame["q3"].clip(lower=2)
    roles = chosen(frame.assign(spend=np.exp(liking[:, 0] + rng.normal(size=N)))).roles
    assert [role.shared_scale for role in roles] == ["1 to 6"] * 4 + [None]
    assert [role.is_measured for role in roles] == [False] * 4 + [True]


def test_skewed_ratings_get_one_power_transform(rng):
    severity = rng.normal(size=(N, 1)) + 0.5 * rng.normal(size=(N, 4)) + np.array([0, 0, 0, 1.5])
    frame = pd.DataFrame(np.clip(np.round(np.exp(severity)), 1, 10)).add_prefix("q")
    (step,) = chosen(frame).recoding.steps
    assert step.transforms[0] is not None
    assert set(step.transforms) == {step.transforms[0]}


def test_one_peak_across_midnight_is_one_peak(rng):
    frame = grouped(rng).assign(startHour=rng.normal(0, 2, N) % 24, hours=rng.uniform(0, 24, N))
    plain, cyclic = chosen(frame), chosen(frame, cyclic=["startHour=24"])
    assert plain.columns.features == (*GROUPED, "startHour")
    assert [each for each in plain.notices if "cyclic" in each] == [plain.notices[-1]]
    assert "--cyclic startHour=24" in plain.notices[-1]
    assert cyclic.columns.features == GROUPED
    assert not any("cyclic" in each for each in cyclic.notices)


@pytest.mark.parametrize(("shift", "is_kept"), [(0.4, False), (3, True)])
def test_a_category_stays_only_if_other_columns_really_follow_it(rng, shift, is_kept):
    is_male = rng.random(N) < 0.4
    cloud = rng.normal(size=(N, 1)) + rng.normal(size=(N, 5))
    cloud[:, :2] += shift * is_male[:, None]
    frame = pd.DataFrame(planted.numbers(cloud)).assign(male=is_male)
    frame["x4"] += is_male * 0.6
    choice = chosen(frame)
    assert ("male" in choice.columns.features) == is_kept
    assert any("'male' splits the rows" in each for each in choice.notices) != is_kept
    assert "male" in kept(frame, features=["male", "x*"])


def test_a_filter_and_its_follow_up_are_no_discovery(rng):
    has_plan = rng.random(N) < 0.3
    frame = pd.DataFrame(planted.numbers(rng.normal(size=(N, 3))))
    choice = chosen(frame.assign(plan=has_plan, messages=has_plan * rng.poisson(30, N)))
    assert choice.columns.features == GROUPED
    assert "'plan' splits the rows" in choice.notices[0]


def test_a_column_with_an_importance_is_kept_and_counts(rng):
    choice = chosen(grouped(rng).assign(spend=rng.random(N)), importance=["spend=2"])
    assert (choice.roles[-1].importance, choice.roles[-1].is_uninformative) == (2, False)
