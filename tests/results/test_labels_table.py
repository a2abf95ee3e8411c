from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.results.files import labels_table
from tests.shared_clusters import on_engines

pytestmark = pytest.mark.filterwarnings("ignore::nanscale.Notice")

TEXT = pd.DataFrame(
    {
        "id": [f"{row:03}" for row in range(60)],
        "note": ["=1+1", "NA", "", 'a,"b"\nc', "é", "null"] * 10,
        "cluster": "old",
    }
)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["t.csv", "t.parquet"])
@pytest.mark.parametrize("is_long", [False, True])
def test_text_stays_text_in_input_order(frame, cluster, monkeypatch, source, is_long):
    monkeypatch.setattr(labels_table, "MAX_CSV_ROWS", 60 - is_long)
    frame.join(TEXT).to_csv("t.csv", index=False)
    frame.join(TEXT).to_parquet("t.parquet", row_group_size=25)
    assert cluster(source) == 0
    expected = TEXT.rename(columns={"cluster": "input_cluster"})
    if is_long:
        written = pd.read_parquet("out/labels.parquet")
    else:
        written = pd.read_csv("out/labels.csv", dtype={"id": str}, na_filter=False)
        expected = expected.replace("=1+1", "'=1+1")
    labels = xr.open_zarr("out/result.zarr").labels.values
    assert written.to_dict("list") == expected.assign(cluster=labels).to_dict("list")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["t.csv", "t.parquet"])
def test_analyze_carries_ids_and_excluded_columns_as_they_are(frame, source):
    table = frame.assign(customer=TEXT["id"], zip="00100", change=[-3, 4] * 30, note=TEXT["note"])
    table.to_csv("t.csv", index=False)
    table.to_parquet("t.parquet")
    options = "--k=3 --ids=customer --exclude=zip,change,note"
    assert main(f"analyze {source} -o out {options}".split()) == 0
    result, exact = ns.load("out"), pd.read_parquet("out/labels.parquet")
    text = pd.read_csv("out/labels.csv", dtype={"customer": str, "zip": str}, na_filter=False)
    for written in (exact, text):
        assert list(written)[-4:] == ["row", "cluster", "confidence", "outlier_score"]
        joined = table.merge(written, on="customer", validate="1:1", suffixes=("", "_again"))
        assert_array_equal(joined["cluster"], result.labels)
        assert_array_equal(joined["row"], range(60))
        assert joined["zip_again"].tolist() == ["00100"] * 60
        assert joined["change_again"].astype(int).tolist() == [-3, 4] * 30
    assert_array_equal(exact["confidence"], result.confidence)
    assert (exact["note"][0], text["note"][0]) == ("=1+1", "'=1+1")


def test_a_csv_file_merges_with_its_labels_as_pandas_reads_both(frame):
    columns = {"year": range(1990, 2050), "price": [1.5, None] * 30, "paid": [True, False] * 30}
    frame.assign(**columns, diet=["meat", None, "leaves"] * 20).to_csv("t.csv", na_rep="NA")
    assert main(["analyze", "t.csv", "-o=out", "--k=3", "--ids=year", "--exclude=price"]) == 0
    joined = pd.read_csv("t.csv").merge(labels := pd.read_parquet("out/labels.parquet"))
    assert {*columns, "diet"} <= {*labels}
    assert_array_equal(joined["cluster"], ns.load("out").labels)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["9007199254740993", "007", "1.10", "12%", "x"])
def test_one_id_that_a_number_would_change_keeps_all_as_text(frame, cell):
    frame.assign(key=(keys := [*map(str, range(59)), cell])).to_csv("t.csv", index=False)
    assert main(["analyze", "t.csv", "-o=out", "--k=3", "--ids=key"]) == 0
    assert pd.read_parquet("out/labels.parquet")["key"].tolist() == keys


@pytest.mark.slow
def test_mistakes_in_names_get_a_hint(frame, capsys):
    for file, name in {"t.csv": "sales", "new.csv": "Sales"}.items():
        frame.rename(columns={frame.columns[0]: name}).to_csv(file, index=False)
    assert main(["analyze", "t.csv", "-o=out", "--ids", "city", "year"]) == 2
    assert "with commas" in capsys.readouterr().err
    assert main(["analyze", "t.csv", "-o=out", "--k=3"]) == 0
    assert main(["predict", "out", "new.csv", "-o=new"]) == 0
    assert "'Sales' is not 'sales'" in capsys.readouterr().err


def test_a_frames_index_and_its_types_are_kept(frame):
    days = pd.date_range("2024-03-01", periods=60, tz="Europe/Helsinki")
    index = pd.MultiIndex.from_arrays([days, 2**60 + np.arange(60)], names=["day", "key"])
    result = ns.analyze(frame.set_index(index), k=3)
    result.save("out")
    written = pd.read_parquet("out/labels.parquet").set_index(["day", "key"])
    assert written.index.equals(index)
    assert written.index.dtypes.equals(index.dtypes)
    assert_array_equal(written["cluster"], result.labels)


@pytest.mark.slow
def test_cluster_carries_ids_only_if_asked(frame, cluster):
    frame.assign(customer=np.arange(60) % 7).to_csv("t.csv", index=False)
    assert cluster("t.csv", "--exclude=customer") == 0
    assert list(pd.read_csv("out/labels.csv")) == ["cluster"]
    assert not Path("out/labels.parquet").exists()
    assert cluster("t.csv", "--ids=customer", "--overwrite") == 0
    assert list(pd.read_csv("out/labels.csv")) == ["customer", "cluster"]


@pytest.mark.slow
@pytest.mark.parametrize("start", ["=", "+", "-", "@", " =", "\t", "\r", "\N{NO-BREAK SPACE}="])
def test_formulas_in_names_and_cells_stay_text(frame, start):
    formula = f"{start}SUM(A1)"
    ns.analyze(frame.assign(**{formula: formula}), k=3, ids=[formula]).save("out")
    written = pd.read_csv("out/labels.csv")
    assert set(written[f"'{formula}"]) == {f"'{formula}"}


@pytest.mark.slow
@on_engines("threads", "dask", "ray")
def test_a_long_table_is_written_in_parts(shared_engine, frame, monkeypatch):
    check_long_table(frame, monkeypatch, shared_engine, "t.parquet")


@pytest.mark.slow
def test_a_long_table_of_text_is_written_in_one_part(frame, monkeypatch):
    check_long_table(frame, monkeypatch, "threads", "t.csv")


def check_long_table(frame, monkeypatch, engine, source):
    frame = frame.assign(side=np.where(frame.iloc[:, 0] > frame.iloc[:, 0].mean(), "up", "down"))
    frame.join(TEXT["id"]).to_csv("t.csv", index=False)
    Path("t.parquet").mkdir()
    for start in range(0, 60, 7):
        frame.join(TEXT["id"])[start : start + 7].to_parquet(
            f"t.parquet/{start:02}.pq", index=False
        )
    assert main(f"analyze {source} --k=3 --ids=id -o short".split()) == 0
    monkeypatch.setattr(labels_table, "MAX_CSV_ROWS", 59)
    monkeypatch.setattr(labels_table, "MIN_ROWS_OF_A_PART", 20)
    if engine != "threads":
        monkeypatch.setattr(labels_table, "_joined", None)  # So the driver cannot write them.
    assert main(f"analyze {source} --k=3 --ids=id -o long --engine={engine}".split()) == 0
    parts = sorted(Path("long/labels.parquet").iterdir())
    lengths = [60] if source == "t.csv" else [21, 21, 18]
    assert [len(pd.read_parquet(part)) for part in parts] == lengths
    pd.testing.assert_frame_equal(
        *(pd.read_parquet(f"{f}/labels.parquet") for f in ("long", "short"))
    )
    for name in ("report.html", "profile.parquet", "profile.xlsx", "tree.json"):
        assert Path("long", name).read_bytes() == Path("short", name).read_bytes()
    assert not Path("long/labels.csv").exists()
