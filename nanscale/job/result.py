"""Read a result folder back."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nanscale.data.data import Data
from nanscale.errors import InputError
from nanscale.job.folder import STORE, SUMMARY
from nanscale.job.recipe import FORMAT_VERSION, Recipe


class Result:
    """The scaler and the model of a result folder. It unpacks as `scaler, model`."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self.scaler, self.model = recipe.scaler(), recipe.model()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.scaler, self.model))

    def __repr__(self) -> str:
        return f"<nanscale result: {self.scaler!r}, {self.model!r}>"

    def predict(self, X: Any, *, out: str | os.PathLike[str] | None = None) -> Any:
        """The labels of rows in the input's own units, as the model's `predict` gives them.

        `X` may also be a path. Columns are matched by name, and the job's `na` values are gaps.
        """
        return self.model.predict(Data(self._recipe.scaled_rows(X)), out=out)


def load(result: str | os.PathLike[str]) -> Result:
    """The scaler and the model of a result folder, ready to `predict` raw rows.

    The result has `.scaler`, `.model` and `.predict(X, out=None)`.
    """
    return Result(read_recipe(result))


def read_recipe(result: str | os.PathLike[str]) -> Recipe:
    """What a finished result folder knows about labelling rows."""
    import xarray as xr

    folder = Path(result).expanduser()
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
            return Recipe.from_dataset(stored)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{folder / STORE} is damaged ({error}). Restore it, or run its job again."
        ) from error
