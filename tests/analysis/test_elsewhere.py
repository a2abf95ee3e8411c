"""Using a model on other rows: `assign`, `centers` and `impute`."""

import decimal
from pathlib import Path

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
import xarray as xr

import nanscale as ns
from nanscale.analysis.imputing.filler import GapFiller
from nanscale.io.column_kinds import Column
from nanscale.models.columns import ModelColumns
from nanscale.models.domains import Domain
from nanscale.models.mixture.components import GaussianMixture
from nanscale.models.mixture.parameters import Background, MixtureParameters
from nanscale.models.model import Model
from nanscale.models.preparation.base import Preparation, Step

pytestmark = [pytest.mark.filterwarnings("ignore::nanscale.Notice"), pytest.mark.slow]

RELEASED = Path(__file__).parents[1] / "release"
FEATURES = ["age", "spend", "dose", "shop", "member"]


def customers(n_rows=600, seed=0):
    rng = np.random.default_rng(seed)
    group = np.arange(n_rows) % 2
    age = rng.normal(30 + 40 * group, 4)
    columns = {
        "age": pd.array(age.round(), "Int16"),
        "spend": 2 * age + 100 - 120 * group + rng.normal(0, 1, n_rows),
        "dose": rng.choice([0.0, 0.25], n_rows) + 2 * group,
        "shop": np.where(group ^ (rng.random(n_rows) < 0.05), "Mall", "Web"),
        "member": np.where(group ^ (rng.random(n_rows) < 0.05), "Yes", "No"),
        "noise": rng.normal(5, 1, n_rows),
        "outcome": rng.normal(size=n_rows),
    }
    return pd.DataFrame(columns, pd.Index(rng.permutation(n_rows) + 1000, name="key"))


@pytest.fixture(scope="module")
def truth():
    return customers()


@pytest.fixture(scope="module")
def rows(truth):
    return truth.mask(np.random.default_rng(1).random(truth.shape) < 0.1)


@pytest.fixture(scope="module")
def result(rows):
    return ns.analyze(rows, k=2, explain="outcome", na_values=[-99])


@pytest.fixture(scope="module")
def loaded(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("result"))
    return ns.load(folder)


def test_assign_repeats_the_results_own_rows(result, rows):
    assigned = result.assign(rows)
    assert list(assigned) == ["cluster", "name", "confidence", "outlier_score"]
    assert assigned.index.equals(rows.index)
    np.testing.assert_array_equal(assigned["cluster"], result.labels)
    np.testing.assert_allclose(assigned["confidence"], result.confidence)
    np.testing.assert_allclose(assigned["outlier_score"], result.outlier_score)
    assert result.assign(rows.iloc[:0]).shape == result.assign([]).shape == (0, 4)


@pytest.mark.filterwarnings("error::nanscale.Notice")
def test_records_are_read_like_the_rows_that_they_stand_for(result):
    records = [{"age": "70", "shop": None}, {"age": 31, "member": False}, {"member": True}, {}]
    same = pd.DataFrame({"age": [70, 31, None, None], "member": [None, "No", "Yes", None]})
    assigned = result.assign(records)
    pd.testing.assert_frame_equal(assigned, result.assign(same.reindex(columns=FEATURES)))
    pd.testing.assert_frame_equal(result.assign(records[0]), assigned.iloc[:1])
    assert assigned["cluster"].tolist() in ([0, 1, 0, -1], [1, 0, 1, -1])
    assert assigned.iloc[3, 1:].isna().all()


def test_assign_gives_the_names_of_the_clusters(result, rows):
    assigned = result.rename({0: "Loyal"}).assign(rows)
    assert assigned["name"].tolist() == [["Loyal", "1"][label] for label in result.labels]


def test_bad_records_are_reported(result):
    with pytest.warns(ns.Notice, match="lacks the columns 'age'"):
        result.assign({"aeg": 70, "shop": "Web"})
    for records, message in [
        ({"age": "old"}, "also 'old'"),
        ({"age": [1, 2]}, "several values"),
        ([{"age": 1}, 5], "Item 1"),
        ({"height": 2}, "none of the result's columns"),
    ]:
        with pytest.raises(ns.InputError, match=message):
            result.assign(records)


def test_centers_are_in_the_inputs_units_and_words(result, loaded, rows):
    groups = rows.groupby(result.labels)
    np.testing.assert_allclose(result.centers["spend"], groups["spend"].mean(), rtol=0.02)
    assert result.centers["shop"].tolist() == [own["shop"].mode()[0] for _, own in groups]
    pd.testing.assert_frame_equal(loaded.centers, result.centers)


def test_impute_fills_only_gaps_and_with_possible_values(result, loaded, rows, truth):
    before = rows.copy()
    with pytest.warns(ns.Notice, match="gaps in 'outcome' are left"):
        filled = result.impute(rows)
    pd.testing.assert_frame_equal(rows, before)
    pd.testing.assert_frame_equal(filled.mask(rows.isna()), rows)
    pd.testing.assert_frame_equal(loaded.impute(rows), filled)
    assert filled.columns[filled.isna().any()].tolist() == ["outcome"]
    assert set(filled["dose"]) == {0, 0.25, 2, 2.25}
    assert (filled["shop"] == truth["shop"])[rows["shop"].isna()].mean() > 0.85
    # Within a group, spend has a deviation of 8, and of under 1.2 given the age.
    is_told = rows["spend"].isna() & rows["age"].notna()
    assert (filled["spend"] - truth["spend"])[is_told].std() < 2
    assert not result.columns.loc["noise", "used"]
    np.testing.assert_allclose(filled["noise"][rows["noise"].isna()], 5, atol=0.2)


def test_impute_stays_in_range_and_tells_gaps_from_unseen_words(loaded, rows):
    filled = loaded.impute([{"age": 120, "spend": -99, "shop": "Moon"}, {}])
    assert filled[0]["spend"] == rows["spend"].max()
    assert filled[0]["shop"] == "Moon"
    assert filled[1]["spend"] == pytest.approx(rows["spend"].mean(), rel=0.02)


@pytest.mark.parametrize(
    ("name", "convert"),
    [
        ("shop", lambda cells: cells.str.upper() + " "),
        ("shop", lambda cells: cells.str.lower().astype("category")),
        ("shop", lambda cells: cells.astype(object)),
        ("shop", lambda cells: cells.astype(pd.ArrowDtype(pa.string()))),
        ("age", lambda cells: cells.astype("string")),
        ("age", lambda cells: cells.astype("category")),
        ("age", lambda cells: cells.astype("int8[pyarrow]")),
        ("age", lambda cells: pd.to_timedelta(cells.astype(float), unit="s")),
        ("dose", lambda cells: cells.astype(np.float32)),
        ("dose", lambda cells: cells.map(lambda n: decimal.Decimal(f"{n:.2f}"), "ignore")),
    ],
)
def test_impute_keeps_types_and_spellings(result, rows, name, convert):
    frame = rows.assign(**{name: convert(rows[name])})
    filled, expected = result.impute(frame)[name], convert(result.impute(rows)[name])
    assert filled.dtype == frame[name].dtype
    is_held = expected.isin(frame[name].dropna())
    assert filled[is_held].tolist() == expected[is_held].tolist()
    assert is_held.mean() > 0.98


def test_impute_never_gives_the_pool(truth):
    rare = [f"town {at % 140}" for at in range(len(truth))]
    towns = np.where(np.arange(len(truth)) % 2, rare, "Capital")
    frame = truth[["age", "spend"]].assign(town=towns)
    result = ns.analyze(frame, k=2, categories="town", features=list(frame))
    assert result.centers["town"].isin(towns).all()
    assert result.impute(frame.assign(town=None))["town"].isin(towns).all()


def test_every_form_of_a_table_gets_the_same_values(result, rows, tmp_path):
    rows = rows.reset_index(drop=True)
    expected = result.impute(rows)
    rows.to_parquet(tmp_path / "rows.parquet", row_group_size=250)
    rows.to_csv(tmp_path / "rows.csv", index=False)
    with ns.engine("threads", workers=2):
        found = [
            result.impute(tmp_path / "rows.csv"),
            result.impute(tmp_path / "rows.parquet").compute(),
            result.impute(dask.dataframe.from_pandas(rows, npartitions=3)).compute(),
            result.impute(pa.table(rows)).to_pandas(),
            result.impute(polars.from_pandas(rows)).to_pandas(),
        ]
    for filled in found:
        assert list(filled) == list(rows)
        for name in ("shop", "member", "age"):
            assert filled[name].tolist() == expected[name].tolist()
        for name in ("spend", "noise", "outcome"):
            np.testing.assert_allclose(
                filled[name].to_numpy(float, na_value=np.nan), expected[name]
            )


def test_arrays_keep_their_columns_and_the_numbers_of_their_categories(rows):
    values = rows[["outcome", "age", "spend"]].to_numpy(np.float32, na_value=np.nan)
    values = np.column_stack([values, rows["shop"].map({"Web": 10, "Mall": 30}).astype(np.float32)])
    result = ns.analyze(values, k=2, exclude="x0", categories="x3")
    filled = result.impute(values)
    assert filled.dtype == np.float32
    assert set(filled[:, 3]) == {10, 30}
    assert np.isnan(filled).any(axis=0).tolist() == [True, False, False, False]
    np.testing.assert_array_equal(np.where(np.isnan(values), np.nan, filled), values)
    lazy = result.impute(dask.array.from_array(values, (200, 4)))
    np.testing.assert_allclose(lazy.compute(), filled, rtol=1e-6)
    np.testing.assert_allclose(result.impute(ns.open(values)).to_numpy(), filled, rtol=1e-6)
    np.testing.assert_allclose(result.impute(pd.DataFrame(values)), filled, rtol=1e-6)
    masked = np.ma.masked_array(np.nan_to_num(values), np.isnan(values))
    np.testing.assert_array_equal(result.impute(masked).filled(np.nan), filled)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_grid_keeps_its_dimensions_coordinates_and_units(tmp_path, calendar):
    rng = np.random.default_rng(0)
    is_north = np.arange(20)[:, None] >= 10
    heat = 280 + np.arange(4)[:, None, None] + 15 * is_north + rng.normal(0, 0.5, (4, 20, 15))
    time = xr.date_range("2001-01-01", periods=4, freq="MS", calendar=calendar)
    truth = xr.Dataset(
        {"heat": (("time", "y", "x"), heat.astype(np.float32), {"units": "K"})},
        {"time": time, "y": np.arange(20.0), "x": np.arange(15.0)},
    )
    grid = truth.copy(deep=True)
    grid["heat"][1, ::3, ::2] = grid["heat"][:, 0, 0] = np.nan
    result = ns.analyze(grid, k=2)
    result.save(tmp_path / "result")
    centers = ns.load(tmp_path / "result").centers
    xr.testing.assert_identical(centers, result.centers)
    assert (centers["heat"].dims, centers["heat"].units) == (("cluster", "time"), "K")
    assert centers.indexes["time"].equals(time)
    for cluster in range(2):
        means = grid["heat"].where(result.labels == cluster).mean(["y", "x"])
        np.testing.assert_allclose(centers["heat"][cluster], means, atol=0.2)
    xr.testing.assert_equal(result.assign(grid)["cluster"].to_xarray(), result.labels)

    filled = result.impute(grid)
    xr.testing.assert_identical(filled.where(grid.notnull()), grid)
    assert filled["heat"].isnull().sum() == filled["heat"][:, 0, 0].isnull().sum() == 4
    assert abs(filled - truth)["heat"].max() < 2
    turned = grid["heat"].transpose("y", "time", "x").chunk(y=7)
    xr.testing.assert_allclose(result.impute(turned), filled["heat"].transpose(*turned.dims))
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 290, "_FillValue": -32768}
    grid.to_netcdf(tmp_path / "grid.nc", encoding={"heat": packing})
    with xr.open_dataset(tmp_path / "grid.nc", mask_and_scale=False) as packed:
        for source in (tmp_path / "grid.nc", packed):
            np.testing.assert_allclose(result.impute(source)["heat"], filled["heat"], atol=0.02)


def test_coordinates_of_any_type_are_saved_with_the_centers(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 2, 6, 8)) + 9 * (np.arange(8) > 3)
    grid = xr.DataArray(values, {"b": [5, 7]}, ("a", "b", "y", "x")).stack(z=("a", "b"))
    grid = grid.assign_coords(
        lag=("z", pd.to_timedelta([1, 2, 3, 4], "h"), {"note": {(1, 2): np.int8(3)}}),
        tag=("z", np.array([b"a", b"\xff", b"c", b"d"])),
        month=("z", pd.period_range("2020", periods=4, freq="M")),
    )
    ns.analyze(grid, k=2, feature_dims="z").save(tmp_path)
    centers = ns.load(tmp_path).centers
    for name in ("b", "lag"):
        np.testing.assert_array_equal(centers[name], grid[name])
    assert (centers["tag"][0], centers["month"][3]) == ("a", "2020-04")


@pytest.mark.parametrize("folder", ["format_1/table", "format_2/mixture", "format_2/centers"])
def test_released_results_give_what_they_can(folder):
    result = ns.load(RELEASED / folder)
    centers = result.centers
    assert result.assign(centers)["cluster"].tolist() == list(range(result.k))
    name = centers.select_dtypes("number").columns[0]
    filled = result.impute(centers.assign(**{name: np.nan}))[name]
    assert (filled - centers[name]).abs().min() < 0.1 * centers[name].std()
    assert filled.notna().all()


class ThreeFlags(Step):
    """Three one-hot columns as one category, which is a gap unless a 1 is observed."""

    def __call__(self, values):
        is_on = values == 1
        return np.where(is_on.any(axis=1), is_on.argmax(axis=1), np.nan)[:, None]

    def invert(self, values):
        return 1.0 * (values == np.arange(3))

    def columns_after(self, columns):
        return (Column("set", "category", levels=("a", "b", "c")),)

    def notes(self, columns):
        return {}


def test_a_merged_category_gets_no_level_that_its_row_rules_out():
    names, nothing = ("a", "b", "c"), np.empty((1, 0))
    preparation = Preparation(tuple(map(Column, names)), (ThreeFlags(),))
    shares = np.array([[0.6, 0.1, 0.3]])
    background = Background(0.0, nothing[0], shares[0])
    parameters = MixtureParameters(
        preparation.schema, np.ones(1), nothing, nothing, shares, background
    )
    mixture = GaussianMixture(parameters, None, None)
    model = Model(ModelColumns(names, names, True), preparation, mixture, tree=None)
    fills = GapFiller(model, {})(np.array([[np.nan, 0, np.nan], [0, np.nan, np.nan]]))
    np.testing.assert_array_equal(fills, [[1, np.nan, 0], [np.nan, 0, 1]])


def test_a_left_out_one_hot_set_keeps_one_1_in_each_row(truth, tmp_path):
    rng = np.random.default_rng(2)
    flags = pd.DataFrame(np.eye(4)[rng.integers(4, size=len(truth))], truth.index, list("abcd"))
    frame = truth[["age", "spend"]].join(flags.mask(rng.random(flags.shape) < 0.2))
    ns.analyze(frame, k=2).save(tmp_path)
    result = ns.load(tmp_path)
    assert not result.columns.loc[list("abcd"), "used"].any()
    assert (result.impute(frame)[list("abcd")].sum(axis=1) == 1).all()


def test_a_cycle_wraps_before_it_is_kept_in_range():
    hours = Domain(0, 23, is_whole=True)
    assert hours.nearest(np.array([23.7, 23.2, -3.0]), period=24).tolist() == [0, 23, 21]
