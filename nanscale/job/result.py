"""Read a result folder back."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from nanscale.data.data import Data
from nanscale.data.stores import ZARR_FORMAT
from nanscale.errors import InputError
from nanscale.job.folder import SUMMARY, finished
from nanscale.job.place import Place
from nanscale.job.recipe import FORMAT_VERSION, Recipe
from nanscale.job.secrets import hiding
from nanscale.version import __version__


class Result:
    """The scaler and the model of a result folder. It unpacks as `scaler, model`."""

    def __init__(self, recipe: Recipe, storage_options: Mapping[str, Any]) -> None:
        self._recipe, self._storage_options = recipe, storage_options
        self.scaler, self.model = recipe.scaler(), recipe.model()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.scaler, self.model))

    def __repr__(self) -> str:
        return f"<nanscale result: {self.scaler!r}, {self.model!r}>"

    def predict(self, X: Any, *, out: str | os.PathLike[str] | None = None) -> Any:
        """The labels of rows in the input's own units, as the model's `predict` gives them.

        `X` may also be a path. Columns are matched by name, and the job's `na` values are gaps.
        """
        options = self._storage_options if isinstance(X, str) and "://" in X else None
        return self.model.predict(Data(self._recipe.scaled_rows(X, options)), out=out)


def load(
    result: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None
) -> Result:
    """The scaler and the model of a result folder, ready to `predict` raw rows.

    The result has `.scaler`, `.model` and `.predict(X, out=None)`. `storage_options` go to fsspec,
    for a result at a URL and for URLs given to its `predict`.
    """
    options = storage_options or {}
    with hiding(options):
        return Result(read_result(Place.at(result, options))[0], options)


def read_result(folder: Place) -> tuple[Recipe, dict[str, Any]]:
    """What a finished result folder knows about labelling rows, and its summary."""
    import xarray as xr

    with folder.reaching():
        summary, store = finished(folder)
    if "format_version" not in summary:
        raise InputError(
            f"{folder} is not a finished nanscale result: it has no readable {SUMMARY}. "
            "Check the path, or run its job again."
        )
    if summary["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{folder} has result format {summary['format_version']}, and nanscale {__version__} "
            f"reads format {FORMAT_VERSION}. Upgrade nanscale."
        )
    try:
        with xr.open_zarr(
            store.zarr_store(read_only=True), chunks=None, zarr_format=ZARR_FORMAT
        ) as stored:
            return Recipe.from_dataset(stored), summary
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{store} is damaged ({error}). Restore it, or run its job again."
        ) from error
