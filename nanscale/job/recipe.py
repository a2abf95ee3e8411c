"""All that turns raw rows into labels, and how result.zarr holds it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from nanscale.cluster.prototypes import ESTIMATORS, PrototypeClustering
from nanscale.data.data import Data, open_table, request_for, table_of
from nanscale.data.scaler import Scaler, scaled
from nanscale.errors import InputError, listed
from nanscale.job.reading import Format, Inputs
from nanscale.missing.gaussian import Gaussian
from nanscale.readers.dispatch import is_instance, is_path
from nanscale.sources.table import Table

FORMAT_VERSION = 1
_GAUSSIAN_DIMS = {"mean": "feature", "scale": "feature", "precision": ("feature", "other_feature")}


@dataclass(frozen=True)
class Recipe:
    """Which columns to take, how to scale them, and the centres to compare them with."""

    options: Mapping[str, Any]
    features: tuple[str, ...]
    input_columns: tuple[str, ...]  # With dropped features; of an unnamed array, all columns.
    is_named: bool
    scaling_center: np.ndarray
    scaling_scale: np.ndarray
    scaled_centers: np.ndarray
    gaussian: Gaussian | None = None  # Of the scaled rows, for expected distances.

    @property
    def centers(self) -> np.ndarray:
        """In the input's units."""
        return self.scaled_centers * self.scaling_scale + self.scaling_center

    def scaler(self) -> Scaler:
        """As if fitted. Without scaling, its centres are 0 and its scales 1."""
        scaler = Scaler("zscore" if self.options["scale"] == "none" else self.options["scale"])
        scaler.center_, scaler.scale_ = self.scaling_center, self.scaling_scale
        scaler.n_features_in_ = len(self.features)
        if self.is_named:
            scaler.feature_names_in_ = np.array(self.features, object)
        return scaler

    def model(self) -> PrototypeClustering:
        """As if fitted on the scaled rows."""
        model = make_model(self.options, len(self.scaled_centers))
        model.cluster_centers_, model.n_features_in_ = self.scaled_centers, len(self.features)
        model._gaussian = self.gaussian
        return model

    def scaled_rows(self, X: Any, storage_options: Mapping[str, Any] | None = None) -> Table:
        """The features of `X`, in order and scaled."""
        table = table_of(X) if isinstance(X, Data) else self._open(X, storage_options or {})
        names = table.names
        is_selection = table.all_columns not in ((), names)  # Its names tell the columns.
        if not (table.is_named or (is_selection and not self.is_named)):
            names = self._names_by_position(len(names))
        place = {name: column for column, name in enumerate(names)}
        if lacking := [name for name in self.features if name not in place]:
            raise InputError(
                f"The input lacks the numeric features {listed(lacking)}. Add them, even empty."
            )
        table = replace(table, names=names).select([place[name] for name in self.features])
        return scaled(table, self.scaling_center, self.scaling_scale)

    def _names_by_position(self, n_columns: int) -> tuple[str, ...]:
        for names in (self.input_columns, self.features):
            if len(names) == n_columns:
                return names
        raise InputError(
            f"The input has {n_columns} unnamed columns, and the result {len(self.features)} "
            f"features. Give these, in order: {listed(self.features)}."
        )

    def _open(self, X: Any, storage_options: Mapping[str, Any]) -> Table:
        has_arrays = is_path(X) or is_instance(X, "xarray", "Dataset")
        has_arrays = has_arrays or is_instance(X, "zarr", "Group")
        has_dims = has_arrays or is_instance(X, "xarray", "DataArray")
        options = {field.name: self.options.get(field.name) for field in fields(Format)}
        options |= X.format.given() if isinstance(X, Inputs) else {}
        request = request_for(
            feature_dims=self.options["feature_dims"] if has_dims else None,
            mask=self.options["mask"] if has_arrays else None,
            na_values=options.pop("na"),
            storage_options=storage_options,
            **options,
        )
        wanted = (*self.input_columns, *(self.options["features"] or ()))
        return open_table(X, replace(request, model_features=wanted))

    def variables(self) -> dict[str, Any]:
        """Its arrays in result.zarr."""
        dims = ("cluster", "feature")
        gaussian = {
            f"gaussian_{name}": (dims, getattr(self.gaussian, name))
            for name, dims in _GAUSSIAN_DIMS.items()
            if self.gaussian is not None
        }
        return gaussian | {
            "cluster": ("cluster", np.arange(len(self.scaled_centers), dtype=np.int32)),
            "feature": ("feature", np.array(self.features, object)),
            "centers": (dims, self.centers),
            "scaled_centers": (dims, self.scaled_centers),
            "scaling_center": ("feature", self.scaling_center),
            "scaling_scale": ("feature", self.scaling_scale),
        }

    def attributes(self) -> dict[str, Any]:
        """Its attributes in result.zarr, of kinds that NetCDF can hold too."""
        return {
            "format_version": FORMAT_VERSION,
            "options": json.dumps(self.options),
            "input_columns": json.dumps(self.input_columns),
            "features_are_named": int(self.is_named),
        }

    @classmethod
    def from_dataset(cls, stored: Any) -> "Recipe":
        """The reverse of `variables` and `attributes`."""
        names = ("scaling_center", "scaling_scale", "scaled_centers")
        arrays = {name: stored[name].to_numpy() for name in names}
        options = json.loads(stored.attrs["options"])
        is_expected = options["missing"] == "expected"
        gaussian = [stored[f"gaussian_{name}"].to_numpy() for name in _GAUSSIAN_DIMS if is_expected]
        if not all(np.isfinite(array).all() for array in [*arrays.values(), *gaussian]):
            raise ValueError("chunks are missing")
        return cls(
            options=options,
            gaussian=Gaussian(*gaussian) if is_expected else None,
            features=tuple(stored["feature"].to_numpy().tolist()),
            input_columns=tuple(json.loads(stored.attrs["input_columns"])),
            is_named=bool(stored.attrs["features_are_named"]),
            **arrays,
        )


def make_model(options: Mapping[str, Any], k: int) -> PrototypeClustering:
    """The estimator that a job's options describe."""
    return ESTIMATORS[options["method"]](
        k, init=options["init"], missing=options["missing"], random_state=options["seed"]
    )
