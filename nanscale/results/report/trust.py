"""How far the clusters can be trusted, from a summary, in words that need no paper."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nanscale.results.profiles.wording import percent_text

ONE_CLOUD = (
    "The rows look like one cloud, with no clear groups. Any clusters below only cut it into "
    "parts, and other cuts would do as well."
)
_STABLE, _FRAGILE = 0.85, 0.6  # Of the Jaccard index, as Hennig (2007, 2008) reads it.
_SURE, _UNSURE = 0.95, 0.8
_MOST_NAMED = 8


class TrustPoint(NamedTuple):
    text: str
    is_warning: bool


def looks_like_one_cloud(summary: Mapping[str, Any]) -> bool:
    return (summary.get("choice") or {}).get("has_structure") is False


def stability_word(stability: float) -> str:
    return (
        "stable"
        if stability >= _STABLE
        else "fairly stable"
        if stability >= _FRAGILE
        else "fragile"
    )


def trust_points(summary: Mapping[str, Any]) -> list[TrustPoint]:
    """Whatever the model can tell: none for a result of `predict`, and few for one of `cluster`."""
    clusters, points = summary.get("clusters", ()), []
    if len(clusters) < 2:
        return []
    if not looks_like_one_cloud(summary):
        if all(each["stability"] is not None for each in clusters):
            points.append(_of_stability([each["stability"] for each in clusters]))
        if known := [each for each in clusters if each["mean_confidence"] is not None]:
            points.append(_of_confidence(sum(c["share"] * c["mean_confidence"] for c in known)))
    if patterns := [number for number, each in enumerate(clusters) if each["is_gap_pattern"]]:
        text = (
            f"{_named(patterns)} little more than a pattern of gaps: what the rows lack sets them "
            "apart more than their values do."
        )
        points.append(TrustPoint(text, True))
    return points


def _of_stability(stabilities: Sequence[float]) -> TrustPoint:
    fragile = [number for number, each in enumerate(stabilities) if each < _FRAGILE]
    loose = [number for number, each in enumerate(stabilities) if _FRAGILE <= each < _STABLE]
    if not (fragile or loose):
        return TrustPoint(
            "The clusters are stable: each comes back when the rows are resampled.", False
        )
    sentences = []
    if fragile:
        sentences.append(
            f"{_named(fragile)} fragile: other rows of this kind may well be grouped differently."
        )
    if loose:
        sentences.append(
            f"{_named(loose)} fairly stable: the borders move when the rows are resampled."
        )
    if len(fragile) + len(loose) < len(stabilities):
        sentences.append("The rest is stable.")
    return TrustPoint(" ".join(sentences), bool(fragile))


def _of_confidence(mean: float) -> TrustPoint:
    verdict = (
        "hardly overlap"
        if mean >= _SURE
        else "overlap in part"
        if mean >= _UNSURE
        else "overlap much"
    )
    text = f"The clusters {verdict}: on average, a row's label is {percent_text(mean)} sure."
    return TrustPoint(text, mean < _UNSURE)


def _named(numbers: Sequence[int]) -> str:
    """With the verb."""
    *first, last = map(str, numbers)
    if len(numbers) > _MOST_NAMED:
        first, last = first[: _MOST_NAMED - 1], f"{len(numbers) - _MOST_NAMED + 1} more"
    return f"Clusters {', '.join(first)} and {last} are" if first else f"Cluster {last} is"
