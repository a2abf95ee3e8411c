"""Describe a cluster's series by its level, range, peak and trend, and its map by its extremes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from nanscale.io.dimensions import month_name
from nanscale.methods.distribution import quantiles_of
from nanscale.results.profiles.contrasts import shares_of
from nanscale.results.profiles.description import Trait
from nanscale.results.profiles.quantities import QuantityProfile, mean_of_known
from nanscale.results.profiles.rows import LabelledRows
from nanscale.results.profiles.wording import percent_text

_MIN_SHARE_OF_LEVEL = 0.3  # Of the clusters' differences. Below it, no level is called high or low.
_NO_LEVEL = 1e-3  # Of the series' range. The mean of anomalies is 0, and goes without saying.
_PEAK_REACH = 1 / 12  # Of a series' length: a peak is near a step within a month in the year.
_MIN_SHARE_OF_PEAKS = 0.7  # Two such windows hold half of all peaks by chance.
_MIN_SEASONAL_SHARE = 0.5  # Of a series' variance, for its peak to be that of the usual year.
_MIN_TREND_IN_ERRORS, _MIN_TREND_IN_RANGES = 4, 0.1
_MIN_LINEAR_SHARE = 0.8  # Within a year or two, only a nearly straight line is no seasonal cycle.
_MIN_SHARE_OF_THE_EXTREME = 1 / 3  # A map's opposite extreme is named from this size on.


@dataclass(frozen=True)
class QuantityTrait(Trait):
    """How a cluster's series or map differs. `column` is the feature where it does most."""

    brief: str  # The claim with its own figures, for a title.
    compared: str  # The figures, beside those of the other rows.

    @property
    def figures(self) -> str:
        return self.compared

    @property
    def in_short(self) -> str:
        return self.brief


def traits_of(
    profile: QuantityProfile, rows: LabelledRows, is_sampled: bool
) -> list[QuantityTrait | None]:
    """Describe each cluster, unless it or the other rows have no value of the quantity."""
    clusters = range(len(profile.means))
    is_known = ~np.isnan(profile.means - profile.elsewhere).reshape(len(clusters), -1).all(axis=1)
    if profile.map_dims:
        return [_of_map(profile, each) if is_known[each] else None for each in clusters]
    swings = _Swings.of(profile, rows)
    return [_of_series(profile, swings, c, is_sampled) if is_known[c] else None for c in clusters]


@dataclass(frozen=True)
class _Swings:
    """The range and the peak of each row's own series. Arrays have the shape (n_rows,).

    A cluster's mean series would hide both, if it has cells of both hemispheres. Where years
    repeat, they are those of the row's usual year.
    """

    rows: LabelledRows
    ranges: np.ndarray  # NaN for a row without a value.
    peaks: np.ndarray  # Indices into `steps`, or -1 for a flat row.
    steps: np.ndarray  # For each place where a peak may be, a step that lies there.
    is_seasonal: bool

    @classmethod
    def of(cls, profile: QuantityProfile, rows: LabelledRows) -> Self:
        values = np.where(profile.positions >= 0, rows.values[:, profile.positions], np.nan)
        curves = profile.along(values, profile.main_dim)
        steps, is_seasonal = np.arange(curves.shape[1]), False
        if profile.dates and _years(profile) >= 1.5:
            _, firsts, own = np.unique(profile.dates.month, return_index=True, return_inverse=True)
            usual = np.column_stack([mean_of_known(curves[:, own == m], 1) for m in own[firsts]])
            left = np.nansum((curves - usual[:, own]) ** 2) / max(len(steps) - len(firsts), 1)
            total = np.nansum((curves - mean_of_known(curves, 1)[:, None]) ** 2) / (len(steps) - 1)
            if is_seasonal := bool(left < (1 - _MIN_SEASONAL_SHARE) * total):
                curves, steps = usual, firsts
        ranges = np.fmax.reduce(curves, axis=1) - np.fmin.reduce(curves, axis=1)
        peaks = np.where(ranges > 0, np.nan_to_num(curves, nan=-np.inf).argmax(axis=1), -1)
        return cls(rows, ranges, peaks, steps, is_seasonal)

    def usual_range(self, is_own: np.ndarray) -> float:
        """Return the median range of these rows."""
        return float(
            quantiles_of(self.ranges[is_own, None], self.rows.weights[is_own], [0.5])[0, 0]
        )

    def usual_peaks(self, is_own: np.ndarray, is_cyclic: bool) -> tuple[list[int], float]:
        """Return the one or two steps near which most of these rows peak, and the share that do."""
        weights, n = (self.rows.weights * ~np.isnan(self.ranges))[is_own], len(self.steps)
        shares = shares_of(np.bincount(self.peaks[is_own] + 1, weights, n + 1))[1:]
        reach, found, total = round(n * _PEAK_REACH), [], 0.0
        for _ in range(2):
            padded = np.pad(shares, reach, "wrap" if is_cyclic else "constant")
            near = np.convolve(padded, np.ones(2 * reach + 1), "valid").round(9)
            window = int(near.argmax()) + np.arange(-reach, reach + 1)
            window = np.unique(window % n if is_cyclic else window.clip(0, n - 1))
            found.append(int(self.steps[window[shares[window].argmax()]]))
            total, shares[window] = total + shares[window].sum(), 0
            if total >= _MIN_SHARE_OF_PEAKS:
                return found, total
        return [], total


def place_name(profile: QuantityProfile, dim: str, at: int) -> str:
    """Name a position along one of a quantity's dimensions, such as "12°N" or "depth 50 m"."""
    step, kind = profile.steps(dim)[at], profile.grid.kinds[dim]
    if isinstance(step, str):
        return step[:16].removesuffix("T00:00").removesuffix("T12:00")
    if dim.lower() == "month" and step in range(1, 13):
        return month_name(int(step))
    units = (
        str(profile.grid.coords[dim].attrs.get("units", "")) if dim in profile.grid.coords else ""
    )
    is_geographic = units.startswith(("degree_", "degrees_")) or dim.lower()[:3] in ("lat", "lon")
    if kind in ("x", "y") and is_geographic and dim in profile.grid.coords:
        degrees, cell = (step + 180) % 360 - 180, np.abs(np.diff(profile.steps(dim))).max()
        decimals = max(1, 1 - int(np.ceil(np.log10(cell or 1))))
        return f"{round(abs(degrees), decimals):g}°{('EW' if kind == 'x' else 'NS')[degrees < 0]}"
    return f"{dim} {step:g} {units}".strip()


def _of_map(profile: QuantityProfile, cluster: int) -> QuantityTrait:
    """Name the places where the composite lies furthest above and below the mean of all rows."""
    departures, name = profile.means[cluster] - profile.overall, profile.quantity.name
    ends = [int(np.nanargmax(departures)), int(np.nanargmin(departures))]
    ends.sort(key=lambda at: -abs(departures.flat[at]))
    first, second = (departures.flat[at] for at in ends)
    if first * second >= 0 or abs(second) < _MIN_SHARE_OF_THE_EXTREME * abs(first):
        ends.pop()
    largest = np.nanmax(np.abs(profile.means - profile.overall))
    claims, amounts = list[str](), list[str]()
    for at in ends:
        cell = zip(profile.quantity.sizes, np.unravel_index(at, departures.shape), strict=True)
        place = " ".join(place_name(profile, dim, int(index)) for dim, index in cell)
        word = "high" if departures.flat[at] > 0 else "low"
        claims.append(f"{word} {f'{name} ' * (not claims)}near {place}")
        amounts.append(_amount(departures.flat[at], largest, profile, "+"))
    if abs(first) < _MIN_SHARE_OF_THE_EXTREME * largest:
        claims[0] = f"close to the mean: slightly {claims[0]}"
    return QuantityTrait(
        column=profile.quantity.features[ends[0]],
        claim=", ".join(claims),
        measure="mean",
        here=float(profile.means[cluster].flat[ends[0]]),
        elsewhere=float(profile.elsewhere[cluster].flat[ends[0]]),
        is_sampled=False,
        brief=", ".join(f"{c} ({amount})" for c, amount in zip(claims, amounts, strict=True)),
        compared=f"{' and '.join(amounts)} from the mean of all rows",
    )


def _of_series(
    profile: QuantityProfile, swings: _Swings, cluster: int, is_sampled: bool
) -> QuantityTrait:
    dim, name = profile.main_dim, profile.quantity.name
    curves, others = profile.along(profile.means, dim), profile.along(profile.elsewhere, dim)
    levels, size = mean_of_known(curves, 1), float(np.nanmax(curves) - np.nanmin(curves))
    level, other = float(levels[cluster]), float(mean_of_known(others[cluster], 0))
    word, is_own = _level_word(levels, cluster, curves), swings.rows.labels == cluster
    claims = [f"{word} {name}".strip()]
    briefs = [f"{claims[0]} ({_amount(level, size, profile)})"]
    figures = [f"mean {_amount(level, size, profile)} against {_number(other, size)} elsewhere"]
    if np.nanmax(np.abs(levels)) < _NO_LEVEL * size:
        briefs, figures = [name], []
    if not np.isnan(extent := swings.usual_range(is_own)):
        briefs.append(f"range {_amount(extent, size, profile)}")
        figures.append(f"median {'seasonal ' * swings.is_seasonal}{briefs[-1]}")
    is_cyclic = swings.is_seasonal or profile.grid.kinds[dim] == "cycle"
    peaks, share = swings.usual_peaks(is_own, is_cyclic or abs(_years(profile) - 1) < 0.05)
    if peaks:
        first, *second = (_when(profile, at, swings.is_seasonal) for at in peaks)
        claims.append(" or ".join([f"peak {first}", *(each[3:] for each in second)]))
        briefs.append(claims[-1])
        figures.append(f"{percent_text(share)} peak near there")
    if trend := _trend(profile, curves[cluster]):
        claims.append("rising" if trend[0] > 0 else "falling")
        briefs.append(claims[-1])
        figures.append(f"trend {_amount(trend[0], 10 * trend[0], profile, '+')} {trend[1]}")
    departures = np.abs(profile.means[cluster] - profile.elsewhere[cluster])
    column = profile.quantity.features[int(np.nanargmax(departures))]
    texts = ", ".join(briefs), ", ".join(figures) or "mean 0"
    return QuantityTrait(column, ", ".join(claims), "mean", level, other, is_sampled, *texts)


def _level_word(levels: np.ndarray, cluster: int, curves: np.ndarray) -> str:
    """Place a cluster's level among the others, unless they differ mostly in their shapes."""
    low, high = np.nanmin(levels), np.nanmax(levels)
    spread = mean_of_known(np.fmax.reduce(curves) - np.fmin.reduce(curves), 0)
    if high - low <= _MIN_SHARE_OF_LEVEL * spread:
        return ""
    share = (levels[cluster] - low) / (high - low)
    if share in (0, 1) and len(levels) > 2:
        return "highest" if share else "lowest"
    return "high" if share > 2 / 3 else "low" if share < 1 / 3 else "middling"


def _when(profile: QuantityProfile, at: int, is_seasonal: bool) -> str:
    if (dates := profile.dates) is None:
        is_period = profile.grid.kinds[profile.main_dim] in ("time", "cycle")
        return f"{'in' if is_period else 'at'} {place_name(profile, profile.main_dim, at)}"
    month, year, unit = month_name(dates.month[at]), dates.year[at], dates.step_unit[1]
    if is_seasonal or (unit == "month" and _years(profile) < 1.05):
        return f"in {month}"
    if unit in ("year", "month"):
        return f"in {year}" if unit == "year" else f"in {month} {year}"
    hour = f", {dates.second[at] // 3600:02}:{dates.second[at] // 60 % 60:02}" * (unit == "hour")
    return f"on {dates.day[at]} {month} {year}{hour}"


def _trend(profile: QuantityProfile, curve: np.ndarray) -> tuple[float, str] | None:
    """Return a series' slope in time and what that is per, if it is both clear and notable.

    Over three years or more, each month is compared only with the same month of the other years.
    """
    if profile.grid.kinds[profile.main_dim] != "time":
        return None
    dates, is_long = profile.dates, _years(profile) > 2.95
    times, period = np.arange(len(curve), dtype=float), "a step"
    dim, steps = profile.main_dim, profile.steps(profile.main_dim)
    if dim.lower() in ("year", "month", "week", "day") and not isinstance(steps[0], str):
        times, period = np.array(steps, float), f"a {dim.lower()}"
    elif dates is not None:
        lengths = {"year": dates.days_in_a_year, "month": dates.days_in_a_year / 12, "day": 1}
        unit = "year" if is_long else dates.step_unit[1].replace("hour", "day")
        times, period = dates.elapsed / lengths[unit], f"a {unit}"
    groups = dates.month if dates and is_long else np.zeros(len(curve), int)
    times, groups, curve = (each[~np.isnan(curve)] for each in (times, groups, curve))
    x, y = (each - _group_means(each, groups) for each in (times, curve))
    if (freedom := len(x) - len(np.unique(groups)) - 1) < 2 or not x.any():
        return None
    slope = float(x @ y / (x @ x))
    left = float(np.sum((y - slope * x) ** 2))
    is_clear = abs(slope) > _MIN_TREND_IN_ERRORS * np.sqrt(left / freedom / (x @ x))
    is_notable = abs(slope) * np.ptp(times) > _MIN_TREND_IN_RANGES * np.ptp(curve)
    is_straight = is_long or left < (1 - _MIN_LINEAR_SHARE) * (y @ y)
    return (slope, period) if is_clear and is_notable and is_straight else None


def _years(profile: QuantityProfile) -> float:
    """Return the years that a series covers, or 0 if it has no dates."""
    dates = profile.dates
    return float((np.ptp(dates.elapsed) + dates.step) / dates.days_in_a_year) if dates else 0.0


def _group_means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return for each value the mean of the known ones in its group."""
    counts = np.bincount(groups, ~np.isnan(values))
    return (np.bincount(groups, np.nan_to_num(values)) / np.maximum(counts, 1))[groups]


def _amount(number: Any, size: Any, profile: QuantityProfile, sign: str = "") -> str:
    units = profile.quantity.units
    return f"{_number(number, size, sign)} {units if units != '1' else ''}".strip()


def _number(number: Any, size: Any, sign: str = "") -> str:
    """Write a number to the digit that is about a hundredth of `size`."""
    decimals = 2 - int(np.floor(np.log10(abs(size) or 1)))
    return f"{number:{sign}z,.{max(decimals, 0)}f}" if decimals < 7 else f"{number:{sign}.3g}"
