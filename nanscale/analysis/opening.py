"""Open the input of an analysis, or new rows for a model, as a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from nanscale.analysis.options import FormatOptions, InputOptions
from nanscale.analysis.periods import with_names_of_model
from nanscale.engines.blocks import Derived
from nanscale.engines.run import Run
from nanscale.errors import InputError, NoRows, unknown
from nanscale.io.array_source import ArraySource
from nanscale.io.categories import as_known, with_categories
from nanscale.io.data import Data, open_table, request_for, table_of
from nanscale.io.databases.address import find_database
from nanscale.io.readers.dispatch import is_instance, is_path
from nanscale.io.readers.sentinels import sample_step, sentinel_notices
from nanscale.io.request import matching_names
from nanscale.io.table import Table
from nanscale.models.model import Model

_PROBED_BYTES = 2**25


def open_input(
    X: Any,
    options: InputOptions,
    storage_options: Mapping[str, Any],
    run: Run,
    explain: Sequence[str] = (),
    check: Callable[[Table], None] = lambda table: None,
    **reader_options: Any,
) -> Table:
    """Open the input of an analysis: anything that `open` takes, or a `Data`.

    The columns to `explain` come after the features, unless they are features themselves, and the
    table's `explained` names them. `reader_options` are further arguments of `request_for`.
    `check` may refuse the table before any pass over it.
    """
    if isinstance(X, Data):
        if options.by or options.time:
            raise InputError(
                "X is a nanscale.Data, which has no keys. For `by`, give the table itself."
            )
        check(table := _choose_among(table_of(X), options, explain))
        return _with_category_levels(table, reader_options, run)
    formats = options.given_formats()
    request = request_for(
        features=options.features,
        exclude=options.exclude,
        feature_dims=options.feature_dims,
        weights=options.weights,
        mask=options.mask,
        ids=options.ids,
        by=options.by,
        time=options.time,
        na_values=formats.pop("na", None),
        storage_options=storage_options,
        **formats,
        **reader_options,
    )
    table = open_table(X, replace(request, explained=tuple(explain)), run)
    check(table)
    _probe_for_sentinels(require_rows(table), run)
    return _with_category_levels(table, reader_options, run)


def _with_category_levels(table: Table, reader_options: Mapping[str, Any], run: Run) -> Table:
    """Find the levels of the categories of an array or a grid. Table readers do that themselves."""
    return with_categories(require_rows(table), reader_options.get("categories") or (), run)


def open_for_model(
    X: Any,
    model: Model,
    storage_options: Mapping[str, Any],
    run: Run,
    formats: FormatOptions | None = None,
) -> Table:
    """Open new rows as a table of the model's features.

    They are parsed like the model's own input, except where `formats` says otherwise.
    """
    if isinstance(X, Data):
        return features_for(with_names_of_model(model, table_of(X), run), model, run)
    return features_for(open_like_input(X, model, storage_options, run, formats), model, run)


def open_like_input(
    X: Any,
    model: Model,
    storage_options: Mapping[str, Any],
    run: Run,
    formats: FormatOptions | None = None,
) -> Table:
    """Open new rows with the options of the model's input. An array keeps all its columns."""
    has_arrays = is_path(X) or is_instance(X, "xarray", "Dataset")
    has_arrays = has_arrays or is_instance(X, "zarr", "Group")
    has_dims = has_arrays or is_instance(X, "xarray", "DataArray")
    stored = {field.name: model.options.get(field.name) for field in fields(FormatOptions)}
    stored["query"] = stored_query(X, model)
    stored |= formats.given_formats() if formats else {}
    request = request_for(
        feature_dims=model.options["feature_dims"] if has_dims else None,
        mask=model.options["mask"] if has_arrays else None,
        na_values=stored.pop("na"),
        storage_options=storage_options,
        **stored,
        **model.reader_options(),
    )
    names = (*model.columns.all_names, *(model.options["features"] or ()))
    table = open_table(X, replace(request, model_features=names), run)
    return with_names_of_model(model, table, run)


def stored_query(X: Any, model: Model) -> str | None:
    """Return the query of the model's input if `X` is a database too, and else None."""
    return model.options.get("query") if find_database(X) else None


def features_for(table: Table, model: Model, run: Run) -> Table:
    """Select the model's features, with their categories coded as they were in the fit."""
    known = model.reader_options().get("known")
    if model.climatology and table.climatology is None:
        table = model.climatology.removed_from(table)
    return (
        as_known(model.columns.with_names(table), known, run)
        if known
        else model.columns.features_of(table)
    )


def require_rows(table: Table) -> Table:
    """Return the table. Raise if it has no rows."""
    if table.source.n_rows == 0:
        raise NoRows("The input has no rows. Check it, and whatever wrote it.")
    return table


def _choose_among(table: Table, options: InputOptions, explain: Sequence[str]) -> Table:
    """Apply the options that give columns a role to a `Data`, and refuse parsing options."""
    too_late = [*options.given_formats()]
    too_late += [name for name in ("feature_dims", "mask") if getattr(options, name) is not None]
    too_late += ["weights"] * isinstance(options.weights, str)
    if too_late:
        name = "na_values" if too_late[0] == "na" else too_late[0]
        raise InputError(f"X is a nanscale.Data already. Give `{name}` where it is first opened.")
    position = {name: column for column, name in enumerate(table.names)}
    exclude = {*(options.exclude or ()), *(options.ids or ())}
    named = matching_names(options.features or (), table.names, explain)
    for name in (*named, *exclude, *explain):
        if name not in position:
            raise unknown("feature of this Data named", name, table.names)
    asked = named or [name for name in table.names if name not in explain]
    features = dict.fromkeys(name for name in asked if name not in exclude)
    if not features:
        raise InputError("No feature is left. Name fewer in `exclude` and `explain`.")
    explained = tuple(name for name in dict.fromkeys(explain) if name not in features)
    chosen = table.select([position[name] for name in (*features, *explained)])
    all_columns = () if table.is_named else table.all_columns or table.names
    return replace(chosen, explained=explained, all_columns=all_columns).weighted(options.weights)


def _probe_for_sentinels(table: Table, run: Run) -> None:
    """Give a notice if one block of an array or a grid seems to have gap markers such as -999.

    Table readers make this check themselves.
    """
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
            run.notify(notice)
