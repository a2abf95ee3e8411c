"""result.zarr: the labels, the model and the evidence, as arrays."""

import contextlib
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nanscale.errors import InputError
from nanscale.io.writers.stored_grid import on_stored_grid
from nanscale.io.writers.stores import NewGroup
from nanscale.io.writers.zarr_arrays import ZARR_FORMAT, StoredArray
from nanscale.models.columns import ModelColumns
from nanscale.models.evidence import Fitted
from nanscale.models.model import Model
from nanscale.results.centers import centers_of
from nanscale.results.checksums import Checksums
from nanscale.results.contents import Analysis
from nanscale.results.files.fit_json import fit_as_json, fit_from_json
from nanscale.results.files.input_form import input_form_arrays, with_input_form
from nanscale.results.format_versions import model_arrays, model_from
from nanscale.results.path import ResultPath, retried

_MAX_ROWS_IN_MEMORY = 10_000_000
_RANKING_TYPES = {"score": np.float64, "h": np.float64, "n_observed": np.int64}


def add_row_arrays(group: NewGroup, model: Model, store: ResultPath) -> dict[str, StoredArray]:
    """Create an empty Zarr array for each of the model's `row_arrays`, and return them by name.

    For a `store` at a URL, the workers write the chunks there, and the local `group` has the rest.
    """
    arrays = {name: group.add(name, dtype) for name, dtype in model.row_arrays.items()}
    for name in arrays:
        (store / name).make_folder()
    return {name: replace(array, folder=store / name) for name, array in arrays.items()}


def stored_model(model: Model) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the model's variables, as (dimensions, array), and its attributes.

    The attributes are numbers and strings, so that the store can be converted to NetCDF.
    """
    columns = model.columns
    variables = model_arrays(model) | {
        "cluster": ("cluster", np.arange(model.k, dtype=np.int32)),
        "feature": ("feature", np.array(columns.features, object)),
    }
    return variables, {
        "format_version": model.format_version,
        "options": json.dumps(model.options),
        "input_columns": json.dumps(columns.all_names),
        "features_are_named": int(columns.is_named),
    }


def analysis_variables(analysis: Analysis) -> dict[str, Any]:
    """Return the cluster sizes, the ranking and the scores of each K, as (dimensions, array)."""
    arrays: dict[str, Any] = {"sizes": ("cluster", analysis.counts.sizes.astype(np.int64))}
    arrays |= input_form_arrays(analysis.model)
    if analysis.description is None:
        return arrays
    ranking, of_k = analysis.description.ranking.frame, analysis.description.fitted.k_evidence
    if analysis.description.fitted.stability:
        arrays["fit"] = ("fit_text", np.array([fit_as_json(analysis.description.fitted)], object))
    arrays["ranked_feature"] = ("ranked_feature", np.array(ranking.index, object))
    for name, dtype in _RANKING_TYPES.items():
        arrays[f"ranking_{name}"] = ("ranked_feature", ranking[name].to_numpy(dtype))
    if of_k is None:
        return arrays
    return arrays | {
        "n_clusters": ("n_clusters", of_k.scores.index.to_numpy(np.int32)),
        "validity_index": ("validity_index", np.array(of_k.scores.columns, object)),
        "index_curves": (("n_clusters", "validity_index"), of_k.scores.to_numpy(float)),
        "objective_curve": (
            "n_clusters",
            of_k.curve["objective"].reindex(of_k.scores.index).to_numpy(float),
        ),
    }


def add_grid_centers(group: NewGroup, model: Model) -> None:
    """Store `Result.centers` of a grid as the group `grid_centers`, from format 3 on."""
    if model.feature_grid is not None and model.format_version >= 3:
        group.datasets["grid_centers"] = centers_of(model)


@retried
def read_model(store: ResultPath, checksums: Checksums, version: int) -> Model:
    """Read the model that `stored_model` wrote."""
    with _opened(store, checksums) as stored:
        columns = ModelColumns(
            features=tuple(stored["feature"].to_numpy().tolist()),
            all_names=tuple(json.loads(stored.attrs["input_columns"])),
            is_named=bool(stored.attrs["features_are_named"]),
        )
        model = model_from(stored, version, json.loads(stored.attrs["options"]), columns)
        return with_input_form(model, stored)


@retried
def read_fit(store: ResultPath, checksums: Checksums, model: Model) -> Fitted:
    """Read the facts about the fit of the stored `model`, which its edits need."""
    with _opened(store, checksums) as stored:
        return fit_from_json(stored["fit"].to_numpy()[0], model)


@retried
def read_row_array(
    store: ResultPath, checksums: Checksums, name: str, check_unchanged: Callable[[], Any]
) -> Any:
    """Read the labels or another array with a value for each row.

    It is a NumPy array, or for many rows a Dask array, which calls `check_unchanged` before it
    reads. On a grid, a DataArray wraps either.
    """
    import dask.array
    import zarr

    from nanscale.results.files.checked_store import CheckedStore

    with _opened(store, checksums) as stored:
        checked = CheckedStore(store, checksums)
        array = zarr.open_array(checked, path=name, mode="r", zarr_format=ZARR_FORMAT)
        can_count = not (checksums or store.is_web)
        if can_count and array.nchunks_initialized < array.nchunks:  # They would read as 0.
            raise ValueError(f"chunks of {name} are missing")
        if array.size <= _MAX_ROWS_IN_MEMORY:
            values = array[...]
        else:
            chunks = _LazyChunks(array, check_unchanged)
            meta = np.empty((0,) * array.ndim, array.dtype)
            lazy = dask.array.from_array(chunks, array.chunks, name=False, meta=meta)
            values = lazy.map_blocks(_after, dask.delayed(check_unchanged)(), meta=meta)
        return values if stored[name].dims == ("row",) else on_stored_grid(stored, name, values)


class _LazyChunks:
    """A stored array, whose chunks are not called damaged when the whole result was replaced."""

    def __init__(self, array: Any, check_unchanged: Callable[[], Any]) -> None:
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim
        self._array, self._check_unchanged = array, check_unchanged

    def __getitem__(self, region: Any) -> np.ndarray:
        try:
            return self._array[region]
        except InputError:
            self._check_unchanged()
            raise


def _after(chunk: np.ndarray, _checked: Any) -> np.ndarray:
    """Return the chunk. The second argument only makes Dask run the check first."""
    return chunk


@contextlib.contextmanager
def _opened(store: ResultPath, checksums: Checksums) -> Iterator[Any]:
    import xarray as xr

    from nanscale.results.files.checked_store import CheckedStore

    try:
        checked: Any = CheckedStore(store, checksums)
        with xr.open_zarr(
            checked, chunks=None, consolidated=True, zarr_format=ZARR_FORMAT
        ) as stored:
            yield stored
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{store} is damaged ({error}). Restore it, or run its job again."
        ) from error
