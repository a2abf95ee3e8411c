"""One DataFrame, saved in every table format and held in every kind of frame."""

import warnings

import pyarrow as pa

ENDINGS = [
    *("csv", "csv.gz", "xlsx", "parquet", "delta", "feather", "arrows", "jsonl", "json"),
    *("dta", "sav", "xpt"),
]
FRAMES = ["pandas", "pandas-arrow", "arrow", "arrow-stream", "polars", "polars-lazy", "dask-frame"]


def in_form(frame, form, folder, stem="table"):
    """A path for an ending, and an object for any other form."""
    if form not in ENDINGS:
        return _held(frame, form)
    path, step = folder / f"{stem}.{form}", max(len(frame) // 3, 1)
    if form in ("csv", "csv.gz"):
        frame.to_csv(path, index=False)
    elif form == "xlsx":
        frame.to_excel(path, index=False)
    elif form == "parquet":
        frame.to_parquet(path, row_group_size=step)
    elif form == "delta":
        import deltalake

        deltalake.write_deltalake(path, pa.table(frame))
    elif form == "feather":
        frame.to_feather(path, chunksize=step)
    elif form == "arrows":
        with pa.ipc.new_stream(str(path), (table := pa.table(frame)).schema) as writer:
            writer.write_table(table, step)
    elif form in ("jsonl", "json"):
        lines = form == "jsonl"
        frame.to_json(path, orient="records", lines=lines, date_format="iso", double_precision=15)
    else:
        import pyreadstat

        with warnings.catch_warnings(action="ignore"):
            getattr(pyreadstat, f"write_{'xport' if form == 'xpt' else form}")(frame, path)
    return path


def _held(frame, form):
    if form.startswith("pandas"):
        return frame if form == "pandas" else frame.convert_dtypes(dtype_backend="pyarrow")
    if form.startswith("arrow"):
        table = pa.table(frame)
        return table if form == "arrow" else table.to_reader(max(len(frame) // 3, 1))
    if form.startswith("polars"):
        import polars

        return polars.from_pandas(frame).lazy() if "lazy" in form else polars.from_pandas(frame)
    import dask.dataframe

    return dask.dataframe.from_pandas(frame, npartitions=3)
