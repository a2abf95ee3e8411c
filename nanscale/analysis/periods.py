"""Match the steps of a new grid, such as next year's, with those that a model was fitted on."""

from collections import Counter
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from nanscale.engines.run import Run
from nanscale.errors import InputError
from nanscale.io.dimensions import Dates, same_steps, steps_of
from nanscale.io.feature_grid import FeatureGrid, GridVariable
from nanscale.io.table import Table
from nanscale.models.model import Model

_LEAP_DAY = (2, 29)


def matched_features(model: Model, table: Table, run: Run) -> dict[str, str]:
    """Return the model's name for each feature of the table that it knows by another.

    A notice says how the steps were matched. Raise if they cannot be, or if the units differ.
    """
    old, new = model.feature_grid, table.feature_grid
    if not (old and new and model.command == "analyze"):
        return {}
    names, used = dict[str, str](), set(model.columns.features)
    for name, before in old.variables.items():
        if (now := new.variables.get(name)) is None or used.isdisjoint(before.features):
            continue
        _check_units(name, before, now)
        own, known = set(now.features), set(before.features)
        if own <= known or known <= own or not (table.is_named and model.columns.is_named):
            continue
        if list(now.sizes) != list(before.sizes):
            raise InputError(
                f"The features of {name!r} lay along {list(before.sizes)} in the fit, and now "
                f"along {list(now.sizes)}. Give it the same dimensions."
            )
        along = [_matched_steps(dim, old, before, new, now, run) for dim in now.sizes]
        earlier = np.array(before.features, object).reshape(*before.sizes.values())
        cells = zip(now.features, product(*along), strict=True)
        names |= {feature: earlier[cell] for feature, cell in cells if min(cell) >= 0}
    return names


def with_names_of_model(model: Model, table: Table, run: Run) -> Table:
    """Return the table with its features named as the model's are. Its coordinates stay."""
    if not (names := matched_features(model, table, run)):
        return table
    assert table.grid is not None
    assert table.feature_grid is not None
    columns = tuple(replace(each, name=names.get(each.name, each.name)) for each in table.columns)
    grid = replace(table.grid, features=table.feature_grid.renamed(names))
    return replace(table, names=tuple(each.name for each in columns), columns=columns, grid=grid)


def _check_units(name: str, before: GridVariable, now: GridVariable) -> None:
    from nanscale.io.readers.cf.units import is_same_unit

    old, new = before.attributes.get("units"), now.attributes.get("units")
    if old and new and not is_same_unit(old, new):
        raise InputError(
            f"{name!r} was in {old!r} in the fit, and is now in {new!r}. Convert it, or correct "
            "its attribute `units`."
        )


def _matched_steps(
    dim: str, old: FeatureGrid, before: GridVariable, new: FeatureGrid, now: GridVariable, run: Run
) -> list[int]:
    """Return the model's position along `dim` for each of the new steps, or -1."""
    coords = old.coords.get(dim), new.coords.get(dim)
    known, own = steps_of(coords[0], before.sizes[dim]), steps_of(coords[1], now.sizes[dim])
    if same_steps(known, own):
        return list(range(len(own)))
    if same_steps(known, own[::-1]):
        return list(range(len(own)))[::-1]
    position = {step: at for at, step in enumerate(known)}
    by_label, theirs, ours = [position.get(step, -1) for step in own], _span(own), _span(known)
    differ = f"Along {dim!r}, the input has {theirs}, and the result {ours}."
    n_shared = sum(at >= 0 for at in by_label)
    if n_shared == min(len(own), len(known)) or (n_shared and old.kinds[dim] != "time"):
        return by_label
    if old.kinds[dim] != "time":
        raise InputError(f"{differ} Put the input on the result's steps, as with `interp_like`.")
    dates = Dates.of(coords[0]), Dates.of(coords[1])
    if dates[0] and dates[1]:
        steps = [each.step_unit for each in dates if each and len(each.year) > 1]
        if len(set(steps)) > 1:
            first, second = (f"{count:g} {unit}{'s' * (count != 1)}" for count, unit in steps)
            raise InputError(
                f"{differ} The input's are {second} apart, and the result's {first}. Resample it."
            )
        unit = steps[0][1] if steps else "month"
        if by_place := _by_place_in_year(dates[0], dates[1], unit):
            run.notify(f"{differ} They are matched by their place in the year.")
            return by_place
    if len(own) != len(known):
        raise InputError(
            f"{differ} They match neither by their place in the year nor by position. Select a "
            "period like the result's."
        )
    seasons = ", though they lie in other parts of the year" * all(dates)
    run.notify(f"{differ} They are matched by position{seasons}.")
    return list(range(len(own)))


def _by_place_in_year(old: Dates, new: Dates, unit: str) -> list[int] | None:
    """Match the nth January with the nth, and so on. Return None unless every new step has one."""
    position = {place: at for at, place in enumerate(_places(old, unit))}
    places = _places(new, unit)
    if any(place not in position and place[:2] != _LEAP_DAY for place in places):
        return None
    return [position.get(place, -1) for place in places]


def _places(dates: Dates, unit: str) -> list[tuple[int, int, int, int]]:
    """Return each step's month, day and second as far as they count, and how often it recurs."""
    day, second = dates.day * (unit in ("day", "hour")), dates.second * (unit == "hour")
    seen, places = Counter[Any](), []
    for place in zip(dates.month.tolist(), day.tolist(), second.tolist(), strict=True):
        places.append((*place, seen[place]))
        seen[place] += 1
    return places


def _span(steps: list[Any]) -> str:
    first, last = (step if isinstance(step, str) else f"{step:g}" for step in (steps[0], steps[-1]))
    return f"{len(steps):,} steps from {first} to {last}" if len(steps) > 1 else f"the step {first}"
