"""Several files as one dataset: they continue one another along coordinates, or add variables."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from nanscale.engines.process_state import ignoring_warnings
from nanscale.errors import InputError, listed
from nanscale.io.readers.cf.geography import on_axes_of
from nanscale.io.readers.cf.units import is_same_unit
from nanscale.io.readers.cf.variables import (
    attribute,
    grid_descriptions,
    is_time,
    labels_of,
    named_in,
)
from nanscale.io.readers.secrets import reporting

Files = dict[str, xr.Dataset]  # By their titles.

_IS_REPEATED = "nanscale_is_repeated"
_HOW: dict[str, Any] = {
    "data_vars": "minimal",
    "coords": "minimal",
    "compat": "override",
    "join": "exact",
    "combine_attrs": "override",
}


def join(files: Files) -> tuple[xr.Dataset, list[str]]:
    """The whole and its notices. The variables must be decoded, since each file has its own way."""
    first = next(iter(files.values()))
    fault = f"The files {listed(files, 3)} do not fit together"
    check_units(files)
    with (
        reporting(fault, "Give files on one grid that differ in time, place or variables."),
        ignoring_warnings(xr.SerializationWarning),
    ):
        if all("row" in part.dims and "row" not in part.coords for part in files.values()):
            parts = [_with_features_of(first, part) for part in files.values()]
            return xr.concat(parts, "row", **_HOW), []
        _check_projections(files)
        files = {title: on_axes_of(first, part) for title, part in files.items()}
        for other in files.values():
            _check_same_places(first, other)
        files, notices = _without_shared_steps(_set_apart(files))
        return _by_variable(files, notices), notices


def _by_variable(files: Files, notices: list[str]) -> xr.Dataset:
    """Each variable from the files that have it. One that only describes the grid may be lost."""
    described = {name for part in files.values() for name in grid_descriptions(part)}
    names = dict.fromkeys(name for part in files.values() for name in part.data_vars)
    scalars, differing = _scalars(files.values())
    whole = xr.Dataset(coords=scalars, attrs=next(iter(files.values())).attrs)
    for name in sorted(names, key=lambda name: name in described):
        parts: dict[Hashable, xr.Dataset] = {}
        having = [part for part in files.values() if name in part.data_vars]
        for part in having:
            parts.setdefault(_cells(part[name]), part[[name]])
        shared = set.intersection(*({*part.coords} for part in parts.values()))
        pieces = [
            part.drop_vars([c for c in part.coords if c not in shared or not part[c].ndim])
            for part in parts.values()
        ]
        try:
            joined = _combined(pieces)
            if len(parts) < len(having):
                joined[name] = joined[name].assign_attrs({_IS_REPEATED: True})
            mappings = (attribute(part[name], "grid_mapping") for part in parts.values())
            if mapping := next(filter(None, mappings), None):  # The first file may lack it.
                joined[name] = joined[name].assign_attrs(grid_mapping=mapping)
            whole = whole.merge(joined, compat="override", join="exact", combine_attrs="override")
        except ValueError as error:
            if name not in described:
                raise ValueError(f"at the variable {name!r}: {error}") from error
    if differing:
        notices.append(
            f"The files of one variable differ in {listed(differing)}, and are joined all the "
            "same. Check that they hold the same quantity."
        )
    return whole


def repeat_notices(features: Iterable[xr.DataArray]) -> list[str]:
    """Return a notice of variables that `join` found on the same cells in several files."""
    names = [variable.name for variable in features if _IS_REPEATED in variable.attrs]
    notice = f"Several files have {listed(names)} on the same cells. It is read from the first."
    return [notice] if names else []


def _combined(pieces: Sequence[xr.Dataset]) -> xr.Dataset:
    if len(pieces) == 1:
        return pieces[0]
    first = pieces[0]
    differing = [
        dim
        for dim, index in first.indexes.items()
        if not all(dim in part.indexes and index.equals(part.indexes[dim]) for part in pieces)
    ]
    try:
        return xr.combine_by_coords(pieces, **_HOW)  # type: ignore[return-value]
    except ValueError as error:
        if len(differing) == 1 and is_time(first[differing[0]]):  # Their steps take turns.
            return xr.concat(pieces, differing[0], **_HOW).sortby(differing[0])
        if differing:
            raise ValueError(f"they differ along {listed(differing)}, and fill no box") from error
        raise


def _scalars(parts: Iterable[xr.Dataset]) -> tuple[dict[Hashable, xr.Variable], list[Hashable]]:
    """The scalar coordinates that hold for all files, and those that differ for one variable."""
    values: dict[Hashable, dict[Hashable, list[xr.Variable]]] = {}
    mappings: set[str] = set()
    for part in parts:
        mappings |= named_in(part, "grid_mapping")
        for name, coordinate in part.coords.items():
            if not coordinate.ndim:
                by_variable = values.setdefault(name, {})
                by_variable.setdefault(_main(part).name, []).append(coordinate.variable)
    kept, differing = {}, []
    for name, by_variable in values.items():
        first, *others = (value for found in by_variable.values() for value in found)
        if name in mappings or all(first.equals(other) for other in others):
            kept[name] = first
        elif any(not found[0].equals(v) for found in by_variable.values() for v in found):
            differing.append(name)
    return kept, differing


def _main(part: xr.Dataset) -> xr.DataArray:
    return max(part.data_vars.values(), key=lambda v: (v.ndim, v.size), default=xr.DataArray())


def _cells(variable: xr.DataArray, but: Hashable = None) -> Hashable:
    """Equal for variables that lie on the same cells, as far as the ends of their indexes tell."""
    return frozenset(
        (dim, len(index), *map(str, index[:1]), *map(str, index[-1:]))
        for dim, index in variable.indexes.items()
        if dim != but
    )


def _set_apart(files: Files) -> Files:
    """A scalar time becomes a dimension, and so does any scalar that alone tells files apart."""
    dims = {dim for part in files.values() for dim in _main(part).indexes if is_time(part[dim])}
    if all("time" in part.coords for part in files.values()):
        dims.add("time")
    for dim in sorted(dims, key=str):
        names = {_main(part).name for part in files.values() if dim in _main(part).dims}
        steps = {t: part for t, part in files.items() if not names or _main(part).name in names}
        files = files | _along(dim, steps)
    while twins := _twins(files):
        first, second = (files[title] for title in twins)
        differing = [
            name
            for name, one in first.variables.items()
            if name in second.variables and not (one.ndim or second[name].ndim)
            if name not in grid_descriptions(first) and not one.equals(second.variables[name])
        ]
        if not differing:
            raise InputError(
                f"{twins[0]} and {twins[1]} both have {_main(first).name!r}, and no coordinate "
                "sets them apart. Leave one out, or give them coordinates."
            )
        best = max(differing, key=lambda name: (is_time(first[name]), name in first.coords))
        files = _along(best, files)
    return files


def _twins(files: Files) -> tuple[str, str] | None:
    """Two files with one variable on the same cells. xarray would keep the first in silence."""
    seen: dict[Hashable, str] = {}
    for title, part in files.items():
        main = _main(part)
        if main.ndim and (other := seen.setdefault((main.name, _cells(main)), title)) != title:
            return other, title
    return None


def _along(name: Hashable, files: Files) -> Files:
    def expanded(part: xr.Dataset) -> xr.Dataset:
        if name not in part.variables or part[name].ndim:
            return part
        part = part.set_coords(name).assign_coords({name: part.variables[name].compute()})
        fixed = [n for n, v in part.data_vars.items() if n in grid_descriptions(part) or not v.ndim]
        return part.drop_vars(fixed).expand_dims(name).assign({n: part.variables[n] for n in fixed})

    return {title: expanded(part) for title, part in files.items()}


def _without_shared_steps(files: Files) -> tuple[Files, list[str]]:
    """A step that two files have is read from the one that begins earlier."""
    files, notices = dict(files), []
    for dim in dict.fromkeys(dim for part in files.values() for dim in _main(part).indexes):
        runs: dict[Hashable, list[str]] = {}
        for title, part in files.items():
            if dim in (main := _main(part)).indexes and main.size:
                runs.setdefault((main.name, _cells(main, but=dim)), []).append(title)
        shared = []
        for titles in runs.values():
            indexes = {title: files[title].indexes[dim] for title in titles}
            owners: dict[Any, str] = {}
            for title, index in sorted(indexes.items(), key=lambda i: (i[1].min(), -len(i[1]))):
                is_new = np.array([owners.setdefault(step, title) == title for step in index])
                if not is_new.all():
                    steps = labels_of(index.to_numpy()[~is_new])
                    shared.append((owners[index[is_new.argmin()]], title, steps))
                    files[title] = files[title].isel({dim: is_new})
                if not is_new.any():
                    del files[title]
        if shared:
            earlier, later = (PurePosixPath(title).name for title in shared[0][:2])
            more = f" Files that repeat a step: {len(shared):,}." if len(shared) > 1 else ""
            notices.append(
                f"{earlier} and {later} share the {dim} {listed(shared[0][2], 3)}. Each such step "
                f"is read once, from {earlier}.{more}"
            )
    return files, notices


def check_units(files: Mapping[str, xr.Dataset]) -> None:
    """Refuse a variable that the files have in different units."""
    seen: dict[Hashable, tuple[str, str]] = {}
    for title, part in files.items():
        for name, variable in part.variables.items():
            unit = str(variable.attrs.get("units", "")).strip()
            other, other_unit = seen.setdefault(name, (title, unit)) if unit else (title, unit)
            if unit != other_unit and not is_same_unit(unit, other_unit):
                raise InputError(
                    f"{name!r} is in {other_unit!r} in {other}, and in {unit!r} in {title}. "
                    "Convert one of them. If the units are the same, correct the attribute, or "
                    "pass the files as one dataset from xarray.open_mfdataset."
                )


def _check_projections(files: Files) -> None:
    """Raise if the files' projections differ. Parameters are compared, since texts vary."""
    seen: dict[tuple[str, str], Any] = {}
    for part in files.values():
        for name in named_in(part, "grid_mapping") - set(part.dims):
            for key, value in part[name].attrs.items():
                is_number = np.asarray(value).dtype.kind in "iuf" and not key.startswith("_")
                known = seen.setdefault((name, key), value)
                if (is_number and not np.allclose(known, value, 1e-6, equal_nan=True)) or (
                    key == "grid_mapping_name" and known != value
                ):
                    raise ValueError(f"their projections differ in {key}: {known} and {value}")


def _check_same_places(first: xr.Dataset, other: xr.Dataset) -> None:
    """xarray compares indexes, but not the latitudes of stations or of a curved grid."""
    for name in first.coords.keys() & other.coords.keys():
        dims = first[name].dims
        if not dims or dims != other[name].dims:
            continue
        is_same_part = all(first[dim].variable.equals(other[dim].variable) for dim in dims)
        if is_same_part and not first[name].variable.equals(other[name].variable):
            raise ValueError(f"their coordinates {name!r} differ")


def _with_features_of(first: xr.Dataset, part: xr.Dataset) -> xr.Dataset:
    if "feature" not in part.indexes or set(part.indexes["feature"]) != set(first["feature"].data):
        return part
    return part.sel(feature=first["feature"])
