"""The options that say how to read the input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nanscale.errors import InputError
from nanscale.job.words import Names

if TYPE_CHECKING:
    from nanscale.sources.table import Table


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How a command reads its input.

    Parameters
    ----------
    features
        The columns or variables to use, with commas between. Default: all numeric ones.
    exclude
        Columns or variables to leave out.
    feature_dims
        The dimensions of a grid that make features.
    weights
        The column or variable with each row's weight.
    na
        Numbers that stand for a gap, such as --na=-200.
    mask
        The array that is true where a value is missing.
    """

    features: Names = None
    exclude: Names = None
    feature_dims: Names = None
    weights: str | None = None
    na: Names = None
    mask: str | None = None

    def open(self, inputs: Sequence[str], storage_options: Mapping[str, Any]) -> "Table":
        """The inputs as one table."""
        from nanscale.data.data import open, table_of  # Slow to import, which --help should not be.

        data = open(
            only(inputs),
            features=self.features,
            exclude=self.exclude,
            feature_dims=self.feature_dims,
            weights=self.weights,
            mask=self.mask,
            na_values=self.na,
            storage_options=storage_options,
        )
        if len(data) == 0:
            raise InputError("The input has no rows. Check it, and whatever wrote it.")
        return table_of(data)


def only(inputs: Sequence[str]) -> str:
    if len(inputs) != 1:
        raise InputError(
            f"Give one input, not {len(inputs)}. Several Parquet files can share a folder."
        )
    return inputs[0]
