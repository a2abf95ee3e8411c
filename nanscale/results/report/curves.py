"""Line charts of a grid's clusters: series in time, profiles in depth, and signatures of bands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from nanscale.io.dimensions import Dates, month_name, runs_downwards, steps_of
from nanscale.io.feature_grid import FeatureGrid
from nanscale.methods.figure_coordinates import positions_along
from nanscale.results.profiles.profile import ClusterProfiles
from nanscale.results.profiles.quantities import QuantityProfile, mean_of_known
from nanscale.results.report.charts import GREY, Axis, Chart, color_of

_MAX_TAGS, _MIN_BANDS, _MAX_TICK_CHARACTERS, _LONGEST_TICK = 40, 3, 42, 12


@dataclass(frozen=True)
class Curves:
    """The clusters' values along one dimension."""

    caption: str
    along: Axis
    places: np.ndarray  # Of the steps on that axis, shape (n_steps,).
    is_vertical: bool
    quartiles: np.ndarray  # Shape (k, 3, n_steps).
    means: np.ndarray  # Shape (k + 1, n_steps). The last is that of all rows.

    @classmethod
    def of_series(cls, profiles: ClusterProfiles, own: QuantityProfile) -> Self:
        """Take a quantity along its main dimension, averaged over any others."""
        dim, quantity, at = own.main_dim, own.quantity, own.positions
        coordinate, is_vertical = own.grid.coords.get(dim), own.grid.kinds[dim] == "vertical"
        axis, places = axis_along(dim, coordinate, quantity.sizes[dim])
        if is_vertical and runs_downwards(dim, coordinate):
            ticks = [(100 - percent, text) for percent, text in axis.ticks]
            axis, places = Axis(-axis.high, -axis.low, axis.title, ticks), -places
        others = ", ".join(each for each in quantity.sizes if each != dim)
        quartiles = own.along(np.where(at >= 0, profiles.quartiles[:, :, at], np.nan), dim)
        means = own.along(np.concatenate([own.means, own.overall[None]]), dim)
        caption = _with_units(quantity.name, quantity.units) + f", mean over {others}" * bool(
            others
        )
        return cls(caption, axis, places, is_vertical, quartiles, means)

    @classmethod
    def of_bands(cls, profiles: ClusterProfiles, grid: FeatureGrid, n_features: int) -> list[Self]:
        """Take each variable that has bands along those, averaged over any other dimensions."""
        features = enumerate(profiles.columns[:n_features])
        position = {column.name: at for at, column in features if not column.levels}
        found = []
        for name, variable in grid.variables.items():
            bands = [d for d, n in variable.sizes.items() if grid.kinds[d] == "list" and n > 1]
            at = np.array([position.get(each, -1) for each in variable.features])
            if len(bands) != 1 or np.count_nonzero(at >= 0) < _MIN_BANDS:
                continue
            [dim], at = bands, at.reshape(*variable.sizes.values())
            at = np.moveaxis(at, list(variable.sizes).index(dim), 0).reshape(
                variable.sizes[dim], -1
            )
            quartiles, means = (
                mean_of_known(np.where(at >= 0, each[..., at], np.nan), -1)
                for each in (profiles.quartiles, profiles.means)
            )
            axis, places = axis_along(dim, grid.coords.get(dim), len(at))
            caption = f"Signature of {name}" if len(grid.variables) > 1 else "Signature"
            caption = _with_units(caption, variable.attributes.get("units", ""))
            found.append(cls(caption, axis, places, False, quartiles, means))
        return found

    def of_all(self) -> Chart:
        """Chart every cluster's median, in a band of its quartiles."""
        chart = self._chart(f"{self.caption} in each cluster", self.quartiles, self.caption)
        for cluster in range(len(self.quartiles)):
            self._draw_band(chart, cluster)
        for cluster, (_, median, _) in enumerate(self.quartiles):
            chart.line(*self._points(self.places, median), color_of(cluster))
            if len(self.quartiles) <= _MAX_TAGS and len(known := np.flatnonzero(~np.isnan(median))):
                at = known[int((cluster + 0.5) / len(self.quartiles) * len(known))]
                chart.tag(*self._points(self.places[at], median[at]), cluster)
        return chart

    def of_one(self, cluster: int) -> Chart:
        """Chart a cluster's mean and quartiles beside the mean of all rows, on a common scale."""
        chart = self._chart(
            f"{self.caption} in cluster {cluster}, and in all rows",
            np.r_[self.means, self.quartiles.reshape(-1, len(self.places))],
            "",
        )
        self._draw_band(chart, cluster)
        chart.line(*self._points(self.places, self.means[-1]), GREY)
        chart.line(*self._points(self.places, self.means[cluster]), color_of(cluster))
        ticks = chart.x.ticks
        is_crowded = sum(len(text) for _, text in ticks) > _MAX_TICK_CHARACTERS / 2
        return replace(chart, x=replace(chart.x, ticks=ticks[::2] if is_crowded else ticks))

    def _draw_band(self, chart: Chart, cluster: int) -> None:
        low, _, high = self.quartiles[cluster]
        outline = self._points(np.r_[self.places, self.places[::-1]], np.r_[high, low[::-1]])
        chart.line(*outline, color_of(cluster), "band")

    def _chart(self, text: str, values: np.ndarray, title: str) -> Chart:
        x, y = self._points(self.along, Axis.over(values, title))
        return Chart(text, x, y, 1.1 if self.is_vertical else 1.6)

    def _points(self, places: Any, values: Any) -> tuple[Any, Any]:
        return (values, places) if self.is_vertical else (places, values)


def axis_along(
    dim: str, coordinate: Any, size: int, margin: float = 0.04
) -> tuple[Axis, np.ndarray]:
    """Return the axis of a dimension, and the place of each of its steps on that."""
    steps = steps_of(coordinate, size)
    if dates := Dates.of(coordinate):
        places, labels = dates.elapsed, _date_labels(dates)
    elif not isinstance(steps[0], str) and np.array_equal(steps, positions_along(np.array(steps))):
        units = "" if coordinate is None else str(coordinate.attrs.get("units", ""))
        return Axis.over(np.array(steps, float), _with_units(dim, units), 4, margin), np.array(
            steps
        )
    else:
        places, labels = np.arange(size, dtype=float), [str(s)[:_LONGEST_TICK] for s in steps]
    order = np.argsort(places, kind="stable").tolist()
    firsts = sorted({labels[at]: at for at in reversed(order)}.values(), key=places.__getitem__)
    n_ticks = max(_MAX_TICK_CHARACTERS // (max(len(labels[at]) for at in firsts) + 1), 2)
    ticks = firsts[:: -(-len(firsts) // n_ticks)]
    axis = Axis.over(places, margin=margin)
    return axis.with_ticks(places[ticks], [labels[at] for at in ticks]), places


def _date_labels(dates: Dates) -> Sequence[str]:
    """Name each date by its year, month, day or hour: the coarsest of which there are a few."""
    months = [month_name(month)[:3] for month in dates.month.tolist()]
    if len(np.unique(dates.year)) > 3:
        return list(map(str, dates.year.tolist()))
    if len(set(months)) > 2:
        is_one_year = dates.year.min() == dates.year.max()
        return [m if is_one_year else f"{m} {y}" for m, y in zip(months, dates.year, strict=True)]
    days = [f"{day} {month}" for day, month in zip(dates.day, months, strict=True)]
    if np.ptp(dates.elapsed) > 2:
        return days
    return [f"{day} {at // 3600:02}:00" for day, at in zip(days, dates.second, strict=True)]


def _with_units(name: str, units: str) -> str:
    return f"{name} ({units})" if units else name
