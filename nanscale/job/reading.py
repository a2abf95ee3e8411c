"""The options that say how to read the input."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from nanscale.errors import InputError, notify
from nanscale.job.words import COMMA_LISTS, Names, split_at_commas

if TYPE_CHECKING:
    from nanscale.sources.table import Table

_PROBED_BYTES = 2**25


@dataclass(frozen=True, kw_only=True)
class Format:
    """How the input's files are written. Each option overrides a guess.

    Parameters
    ----------
    na
        Numbers or words that stand for a gap, such as --na=-200.
    sep
        What stands between cells: a character, tab, space or none.
    decimal
        The decimal mark: . or ,
    thousands
        What groups digits: , . ' space or none.
    encoding
        Such as utf-8 or cp1252.
    header
        The line with the column names, from 1, or none.
    sheet
        A workbook's sheet (name, number or *), an archive's file, or a NetCDF group.
    """

    na: Names = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    encoding: str | None = None
    header: str | None = None
    sheet: str | None = None

    def given(self) -> dict[str, Any]:
        """Those of these options that are set."""
        options = {field.name: getattr(self, field.name) for field in fields(Format)}
        return {name: value for name, value in options.items() if value is not None}

    def with_commas_split(self) -> Any:
        """With every list as a list of names."""
        names = [name for name in COMMA_LISTS if hasattr(self, name)]
        lists: dict[str, Any] = {name: split_at_commas(getattr(self, name)) for name in names}
        return replace(self, **lists)


@dataclass(frozen=True, kw_only=True)
class Reading(Format):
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
    mask
        The array that is true where a value is missing.
    """

    features: Names = None
    exclude: Names = None
    feature_dims: Names = None
    weights: str | None = None
    mask: str | None = None

    def open(
        self,
        inputs: Sequence[str],
        storage_options: Mapping[str, Any],
        explained: Sequence[str] = (),
    ) -> "Table":
        """The inputs as one table.

        The columns or variables `also` follow the features, unless they are among those asked for.
        The table's `also` has the names of these last columns.
        """
        # Slow to import, which --help should not be.
        from nanscale.data.data import open_table, request_for

        parsing = self.given()
        request = request_for(
            features=self.features,
            exclude=self.exclude,
            feature_dims=self.feature_dims,
            weights=self.weights,
            mask=self.mask,
            na_values=parsing.pop("na", None),
            storage_options=storage_options,
            **parsing,
        )
        table = open_table(list(only(inputs)), replace(request, explained=tuple(explained)))
        if table.source.n_rows == 0:
            raise InputError("The input has no rows. Check it, and whatever wrote it.")
        _probe_for_sentinels(table)
        return table


class Inputs(tuple[str, ...]):
    """The paths that `predict` labels, with what is said of their format."""

    format: Format

    def __new__(cls, paths: Sequence[str], format: Format = Format()) -> "Inputs":
        inputs = super().__new__(cls, paths)
        inputs.format = format
        return inputs


def only(inputs: Sequence[str]) -> Sequence[str]:
    """The inputs, of which there must be some."""
    if not inputs:
        raise InputError("Give at least one input: a file, a folder, a URL or a pattern.")
    return inputs


def _probe_for_sentinels(table: "Table") -> None:
    """Tables are looked at when they are opened. Of an array or a grid, look at one block."""
    from nanscale.readers.sentinels import sample_step, sentinel_notices
    from nanscale.sources.arrays import ArraySource
    from nanscale.sources.block import Derived

    source = stored = table.source
    while isinstance(stored, Derived):
        stored = stored.base
    is_small = source.layout.largest_block * source.row_bytes <= _PROBED_BYTES
    if (
        table.text is None
        and is_small
        and isinstance(stored, ArraySource)
        and not stored.cuts_chunks
    ):
        try:
            values = source.reader(source.layout.n_blocks // 2)().values
        except InputError:  # The first pass meets the fault again, or else it has gone.
            return
        for notice in sentinel_notices(values[:: sample_step(*values.shape)], table.names):
            notify(notice)
