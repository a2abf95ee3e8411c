"""Say in words how a distribution has changed, and whether that looks like a fault in the data."""

from typing import NamedTuple

import numpy as np

from nanscale import thresholds
from nanscale.io.column_kinds import Column
from nanscale.results.drift.distributions import ColumnDistribution, Quantiles
from nanscale.results.drift.psi import psi_terms
from nanscale.results.profiles.wording import number_texts, percent_text

_EVIDENT_SHIFT = 0.25  # Of the distance between the quartiles. Less is not what a reader would see.


class Change(NamedTuple):
    """Such as "median 1,400, was 872"."""

    text: str
    is_suspect: bool  # Whether broken data explains it better than a season or a trend does.


def column_change(
    column: Column, then: ColumnDistribution, now: ColumnDistribution, n_then: int, n_now: int
) -> Change:
    """Describe the part of a column that adds most to its PSI: gaps, unseen levels or values."""
    old, new = (
        np.array([each.n_gaps, each.n_unseen, *(each.counts or () if then.counts else ())])
        for each in (then, now)
    )
    if then.counts is None:
        old, new = np.r_[old, n_then - old.sum()], np.r_[new, n_now - new.sum()]
    terms = psi_terms(old, new)
    of_values = psi_terms(old[2:], new[2:]).sum() * new[2:].sum() / n_now
    if terms[:2].max() >= of_values:
        at = int(terms[:2].argmax())
        what = ("gaps", "in categories that the fit did not see")[at]
        return Change(share_change(old[at] / n_then, new[at] / n_now, what), True)
    old, new = old[2:] / old[2:].sum(), new[2:] / new[2:].sum()
    at = int(np.argmax(psi_terms(old, new) * (new > old)))  # The bin to which the rows have gone.
    if column.has_pool and at == len(column.levels) - 1:
        return Change(share_change(old[at], new[at], "in rare or unseen categories"), True)
    if column.levels:
        return Change(share_change(old[at], new[at], f"are {column.levels[at]!r}"), False)
    in_bin = Change(share_change(old[at], new[at], f"are {_bin_text(then, at)}"), False)
    if not (then.quantiles and now.quantiles):
        return in_bin
    if column.period:
        return Change(f"{_medians(then.quantiles, now.quantiles)}; {in_bin.text}", False)
    return _number_change(then.quantiles, now.quantiles, in_bin.text)


def share_change(then: float, now: float, what: str) -> str:
    """Return a phrase such as "40% gaps, was 2%"."""
    return f"{percent_text(now)} {what}, was {percent_text(then)}"


def cluster_change(then: np.ndarray, now: np.ndarray) -> str:
    """Name the cluster that adds most to the PSI of the clusters' shares, which have shape (k,)."""
    at = int(psi_terms(then, now).argmax())
    return f"cluster {at} has {share_change(then[at], now[at], 'of the rows')}"


def swap_change(then: ColumnDistribution, now: ColumnDistribution, other: str) -> str:
    """Describe a number whose values seem to be those of the column `other`."""
    medians = (
        f"{_medians(then.quantiles, now.quantiles)}, " if then.quantiles and now.quantiles else ""
    )
    return f"{medians}as if swapped with {other}"


def _figure_texts(*numbers: float) -> list[str]:
    """Format numbers so that they can be told apart, with commas between the thousands."""
    return [
        f"{int(text):,}" if text.lstrip("-").isdigit() else text for text in number_texts(*numbers)
    ]


def _number_change(then: Quantiles, now: Quantiles, in_bin: str) -> Change:
    medians = _medians(then, now)
    if factor := _unit_factor(then, now):
        times = f"{float(f'{max(factor, 1 / factor):.2g}'):,g} times"
        size = "larger" if factor > 1 else "smaller"
        return Change(f"{medians}, as if in another unit (about {times} {size})", True)
    is_beyond = not then.low <= now.median <= then.high
    is_evident = abs(now.median - then.median) > _EVIDENT_SHIFT * _spread(then)
    is_stuck = now.low == now.high and then.low < then.high
    if is_stuck:
        return Change(f"{medians}, and hardly any other value", True)
    return Change(medians if is_evident else f"{in_bin}; {medians}", is_beyond)


def _medians(then: Quantiles, now: Quantiles) -> str:
    return "median {}, was {}".format(*_figure_texts(now.median, then.median))


def _spread(quantiles: Quantiles) -> float:
    return quantiles.upper_quartile - quantiles.lower_quartile


def _unit_factor(then: Quantiles, now: Quantiles) -> float | None:
    """Return the factor by which the values seem to be multiplied, if one explains the change.

    It is that of the quartiles' size, and the quartiles and their distance must all follow it.
    """
    old, new = np.array(then[1:-1]), np.array(now[1:-1])
    if not (_spread(then) > 0 and _spread(now) > 0):
        return None
    factor = float(np.abs(new).sum() / np.abs(old).sum())
    misfit = np.abs(new / factor - old).max() / _spread(then)
    size = max(factor, 1 / factor)
    # A season moves the quartiles too, but beside a large factor that hardly matters.
    fits = misfit < thresholds.DRIFT_UNIT_MAX_MISFIT * np.log(size)
    return factor if size >= thresholds.DRIFT_UNIT_MIN_FACTOR and fits else None


def _bin_text(column: ColumnDistribution, at: int) -> str:
    ends = _figure_texts(*column.edges[max(at - 1, 0) : at + 1])
    if len(ends) == 2:
        return f"from {ends[0]} to {ends[1]}"
    return f"{'above' if at else 'below'} {ends[0]}" if ends else "observed"
