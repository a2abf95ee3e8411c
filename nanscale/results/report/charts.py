"""Charts as the template draws them: SVG paths in a box that stretches, and HTML text around it.

So text keeps its size at any width, and no plotting library has to be loaded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nanscale.results.profiles.wording import number_texts

# Ten strong colours and their pale twins, as in the figures of `plot`.
_COLORS = (
    "1f77b4 ff7f0e 2ca02c d62728 9467bd 8c564b e377c2 7f7f7f bcbd22 17becf "
    "aec7e8 ffbb78 98df8a ff9896 c5b0d5 c49c94 f7b6d2 c7c7c7 dbdb8d 9edae5"
)
GREY, INK = "#8794a1", "#27313b"


def color_of(cluster: int) -> str:
    colors = _COLORS.split()
    return f"#{colors[cluster % len(colors)]}"


class Mark(NamedTuple):
    kind: str  # A class of the style sheet: line, area, dots, big-dots or rule.
    color: str
    path: str


@dataclass(frozen=True)
class Axis:
    """A chart's axis, which maps values to positions in percent of the chart's box."""

    low: float
    high: float
    title: str = ""
    ticks: Sequence[tuple[float, str]] = ()  # Each one's percent and text.

    @classmethod
    def over(
        cls, values: np.ndarray, title: str = "", n_ticks: int = 4, margin: float = 0.04
    ) -> "Axis":
        """Build an axis that spans `values`, with about `n_ticks` ticks at round numbers."""
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
        room = (high - low) * margin if high > low else max(abs(low) / 10, 0.5)
        axis = cls(low - room, high + room, title)
        if not n_ticks:
            return axis
        rough = (axis.high - axis.low) / (n_ticks + 1)
        steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
        step = steps[steps >= rough][0]
        ticks = np.arange(np.ceil(axis.low / step), np.floor(axis.high / step) + 1) * step
        return axis.with_ticks(ticks, number_texts(*ticks.tolist()))

    def with_ticks(self, values: np.ndarray, texts: Sequence[str]) -> "Axis":
        ticks = list(zip(self.percent(values).tolist(), texts, strict=True))
        return Axis(self.low, self.high, self.title, ticks)

    def percent(self, values: np.ndarray) -> np.ndarray:
        return np.clip(100 * (values - self.low) / (self.high - self.low), 0, 100).round(1)


@dataclass
class Chart:
    """A chart for the template to draw. `text` is its description for screen readers."""

    text: str
    x: Axis
    y: Axis
    aspect: float = 2.0
    image: str = ""  # A PNG file in base 64, behind the marks.
    marks: list[Mark] = field(default_factory=list)
    tags: list[tuple[float, float, int]] = field(default_factory=list)  # Clusters' numbers.

    def line(self, x: np.ndarray, y: np.ndarray, color: str, kind: str = "line") -> None:
        if points := self._points(x, y):
            self.marks.append(Mark(kind, color, f"M{' '.join(points)}"))

    def area(
        self, x: np.ndarray, low: np.ndarray, high: np.ndarray, color: str, kind: str = "area"
    ) -> None:
        self.line(np.r_[x, x[::-1]], np.r_[high, low[::-1]], color, kind)

    def dots(self, x: np.ndarray, y: np.ndarray, color: str, kind: str = "dots") -> None:
        path = "".join(f"M{point}h.01" for point in dict.fromkeys(self._points(x, y)))
        self.marks.append(Mark(kind, color, path))

    def tag(self, x: float, y: float, cluster: int) -> None:
        self.tags.append(
            (self.x.percent(np.array(x)).item(), self.y.percent(np.array(y)).item(), cluster)
        )

    def _points(self, x: np.ndarray, y: np.ndarray) -> list[str]:
        is_known = np.isfinite(x) & np.isfinite(y)
        across, up = self.x.percent(x[is_known]).tolist(), self.y.percent(y[is_known]).tolist()
        return [f"{a:g},{100 - u:.4g}" for a, u in zip(across, up, strict=True)]
