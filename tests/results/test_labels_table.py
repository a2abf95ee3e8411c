import pandas as pd
import pytest
import xarray as xr

from nanscale.results import labels_table

TEXT = pd.DataFrame(
    {
        "id": [f"{row:03}" for row in range(60)],
        "note": ["=1+1", "NA", "", 'a,"b"\nc', "é", "null"] * 10,
        "cluster": "old",
    }
)


@pytest.mark.parametrize("source", ["t.csv", "t.parquet"])
@pytest.mark.parametrize("is_long", [False, True])
def test_text_stays_text_in_input_order(frame, cluster, monkeypatch, source, is_long):
    monkeypatch.setattr(labels_table, "MOST_CSV_ROWS", 60 - is_long)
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
