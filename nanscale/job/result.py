"""The result folder, format 1: what goes into it, and how it is read back."""

import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nanscale.cluster.estimator import PrototypeClustering
from nanscale.cluster.prototypes import ESTIMATORS
from nanscale.data.data import Data, table_of
from nanscale.data.scaler import Scaler, scaled
from nanscale.errors import InputError, listed
from nanscale.job.folder import STORE, SUMMARY
from nanscale.readers.dispatch import is_instance, is_path, read
from nanscale.sources.table import Request, Table

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Result:
    """The scaler and the model of a result folder. It unpacks as `scaler, model`."""

    scaler: Scaler
    model: PrototypeClustering
    _names: tuple[str, ...]
    _options: Mapping[str, Any]
    _is_named: bool
    _n_input_features: int

    def __iter__(self) -> Iterator[Any]:
        return iter((self.scaler, self.model))

    def predict(self, X: Any, *, out: str | os.PathLike[str] | None = None) -> Any:
        """The labels of rows in the input's own units, as the model's `predict` gives them.

        `X` may also be a path. Columns are matched by name, and the job's `na` values are gaps.
        """
        return self.model.predict(Data(self._scaled(X)), out=out)

    def _scaled(self, X: Any, storage_options: Mapping[str, Any] | None = None) -> Table:
        table = table_of(X if isinstance(X, Data) else self._open(X, storage_options))
        if not table.is_named and (self._is_named or len(table.names) != self._n_input_features):
            if len(table.names) != len(self._names):
                raise InputError(
                    f"The input has {len(table.names)} unnamed columns, and the result "
                    f"{len(self._names)} features. Give these, in order: {listed(self._names)}."
                )
            table = replace(table, names=self._names)
        place = {name: column for column, name in enumerate(table.names)}
        if lacking := [name for name in self._names if name not in place]:
            raise InputError(
                f"The input lacks the numeric features {listed(lacking)}. Add them, even empty."
            )
        table = replace(
            table.select([place[name] for name in self._names]), is_named=self._is_named
        )
        return scaled(table, self.scaler.center_, self.scaler.scale_)

    def _open(self, X: Any, storage_options: Mapping[str, Any] | None) -> Data:
        options = self._options
        has_arrays = is_path(X) or is_instance(X, "xarray", "Dataset")
        has_dims = has_arrays or is_instance(X, "xarray", "DataArray")
        request = Request(
            feature_dims=options["feature_dims"] if has_dims else None,
            mask=options["mask"] if has_arrays else None,
            na_values=tuple(float(value) for value in options["na"] or ()),
            storage_options=storage_options or {},
            wanted=(*self._names, *(options["features"] or ())),
        )
        return Data(read(X, request))

    def _variables(self) -> dict[str, Any]:
        """The arrays of result.zarr from which `load` builds this again."""
        centers, dims = self.model.cluster_centers_, ("cluster", "feature")
        return {
            "cluster": ("cluster", np.arange(len(centers), dtype=np.int32)),
            "feature": ("feature", np.array(self._names, object)),
            "centers": (dims, centers * self.scaler.scale_ + self.scaler.center_),
            "scaled_centers": (dims, centers),
            "scaling_center": ("feature", self.scaler.center_),
            "scaling_scale": ("feature", self.scaler.scale_),
        }

    def _attributes(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "options": json.dumps(self._options),
            "features_are_named": int(self._is_named),
            "n_input_features": self._n_input_features,
        }


def assemble(
    names: tuple[str, ...],
    is_named: bool,
    n_input_features: int,
    options: Mapping[str, Any],
    scaling: tuple[np.ndarray, np.ndarray],
    scaled_centers: np.ndarray,
) -> Result:
    """A result from its numbers."""
    scaler = Scaler("zscore" if options["scale"] == "none" else options["scale"])
    scaler.center_, scaler.scale_ = scaling
    model = make_model(options)
    model.cluster_centers_ = scaled_centers
    scaler.n_features_in_ = model.n_features_in_ = len(names)
    if is_named:
        scaler.feature_names_in_ = np.array(names, object)
    return Result(scaler, model, names, options, is_named, n_input_features)


def make_model(options: Mapping[str, Any]) -> PrototypeClustering:
    """The estimator that a job's options describe."""
    return ESTIMATORS[options["method"]](
        options["k"], init=options["init"], missing=options["missing"], random_state=options["seed"]
    )


def load(result: str | os.PathLike[str]) -> Result:
    """The scaler and the model of a result folder, ready to `predict` raw rows.

    The result has `.scaler`, `.model` and `.predict(X, out=None)`.
    """
    import xarray as xr

    folder = Path(result)
    try:
        version = json.loads((folder / SUMMARY).read_text("utf-8"))["format_version"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} is not a finished nanscale result: it has no readable {SUMMARY}. "
            "Check the path, or run its job again."
        ) from error
    if version != FORMAT_VERSION:
        raise InputError(
            f"{folder} has result format {version}, and this nanscale reads format "
            f"{FORMAT_VERSION}. Upgrade nanscale."
        )
    try:
        with xr.open_zarr(folder / STORE, chunks=None) as stored:
            arrays = [
                stored[name].to_numpy()
                for name in ("scaling_center", "scaling_scale", "scaled_centers")
            ]
            if not all(np.isfinite(array).all() for array in arrays):
                raise ValueError("chunks are missing")
            return assemble(
                tuple(stored["feature"].to_numpy().tolist()),
                bool(stored.attrs["features_are_named"]),
                stored.attrs["n_input_features"],
                json.loads(stored.attrs["options"]),
                (arrays[0], arrays[1]),
                arrays[2],
            )
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{folder / STORE} is damaged ({error}). Restore it, or run its job again."
        ) from error
