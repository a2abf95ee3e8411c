"""How far the clusters can be trusted, from a summary, in words that need no paper."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from nanscale.results.profiles.wording import percent_text
from nanscale.results.report.names import mentions

ONE_CLOUD = (
    "The rows look like one cloud, with no clear groups. Any clusters below only cut it into "
    "parts, and other cuts would do as well."
)
# Of a cluster's Jaccard index, as Hennig (2007, 2008) reads it. The adjusted Rand index of the
# whole is read on the same scale.
_STABLE, _FRAGILE = 0.85, 0.6
_HALVES_FIND = {
    "stable": "finds nearly the same clusters",
    "fairly stable": "finds similar clusters",
    "fragile": "often finds other clusters",
}
_CLUSTER_MEANINGS = {
    "stable": "",
    "fairly stable": ": the borders move from one half of the rows to another",
    "fragile": ": other rows of this kind may well be grouped differently",
}
_SURE, _UNSURE = 0.95, 0.8
_MOST_NAMED = 8


class TrustPoint(NamedTuple):
    text: str
    is_warning: bool


def looks_like_one_cloud(summary: Mapping[str, Any]) -> bool:
    return (summary.get("choice") or {}).get("has_structure") is False


def reason_for_k(summary: Mapping[str, Any]) -> str:
    """Return why K was chosen. Where `analyze` only cut one cloud, the scores mean little."""
    if looks_like_one_cloud(summary) and summary.get("stability") is not None:
        return f"Of the cuts that were tried, the one into {summary['k']} scored best."
    return (summary.get("choice") or {}).get("reason", "")


def stability_word(stability: float) -> str:
    """Return the word for a stability, as it is shown: to two decimals."""
    stability = round(stability, 2)
    if stability >= _STABLE:
        return "stable"
    return "fairly stable" if stability >= _FRAGILE else "fragile"


def trust_points(summary: Mapping[str, Any]) -> list[TrustPoint]:
    """Return statements on stability and overlap. `cluster` has few, and `predict` none."""
    clusters, points = summary.get("clusters", ()), []
    if len(clusters) < 2:
        return []
    titles, overall = mentions(summary), summary.get("stability")  # Formats 1 and 2 have none.
    if not looks_like_one_cloud(summary):
        if overall is not None:
            points.append(_of_overall_stability(overall))
        if all(each["stability"] is not None for each in clusters):
            points.append(_of_each_stability([each["stability"] for each in clusters], titles))
        if known := [each for each in clusters if each["mean_confidence"] is not None]:
            points.append(_of_confidence(sum(c["share"] * c["mean_confidence"] for c in known)))
    elif overall is not None:
        text = (
            f"Stability is {overall:.2f} of 1: that is how well the same analysis of a random half "
            "of the rows repeats this cut. Even one cloud may be cut alike each time."
        )
        points.append(TrustPoint(text, False))
    if patterns := [titles[at] for at, each in enumerate(clusters) if each["is_gap_pattern"]]:
        text = (
            f"{_named(patterns)} little more than a pattern of gaps: what the rows lack sets them "
            "apart more than their values do."
        )
        points.append(TrustPoint(text, True))
    return points


def _of_overall_stability(stability: float) -> TrustPoint:
    word = stability_word(stability)
    text = (
        f"Stability is {stability:.2f} of 1, so the grouping as a whole is {word}: the same "
        f"analysis of a random half of the rows {_HALVES_FIND[word]}."
    )
    if word == "fragile":
        text += " Another K, fewer --features or another --method may give more stable ones."
    return TrustPoint(text, word == "fragile")


def _of_each_stability(stabilities: Sequence[float], titles: Sequence[str]) -> TrustPoint:
    words = list(map(stability_word, stabilities))
    sentences = []
    for word, meaning in _CLUSTER_MEANINGS.items():
        own = [title for title, each in zip(titles, words, strict=True) if each == word]
        if own:
            subject = "Each cluster is" if len(own) == len(titles) else _named(own)
            sentences.append(f"{subject} {word}{meaning}.")
    return TrustPoint(" ".join(sentences), "fragile" in words)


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


def _named(titles: Sequence[str]) -> str:
    """Return the subject and verb of a sentence about these clusters."""
    *first, last = titles
    if len(titles) > _MOST_NAMED:
        first, last = first[: _MOST_NAMED - 1], f"{len(titles) - _MOST_NAMED + 1} more"
    return f"Clusters {', '.join(first)} and {last} are" if first else f"Cluster {last} is"
