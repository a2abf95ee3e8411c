"""Which columns of a table are features, and what its user should know about that choice."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nanscale.errors import InputError, listed
from nanscale.sources.table import Request

HEAD_ROWS = 2**16  # How many of a typed table's first rows are looked at.

_COUNTER = re.compile(r"|#|n[or]\.?|(?:row|line|obs|case|record)[ _.]?(?:names?|number|num|no|id)?"
                      r"|id|index|idx|unnamed: 0|\.\.\.1|level_0", re.IGNORECASE)  # fmt: skip
_IDENTIFIER = re.compile(
    r"(?i:(?:^|[\W_])(?:id|key|code|zip|zipcode|postcode|fips|seqn|serial|phone)$"
    r"|^id[\W_]|[\W_](?:number|no|nr)\.?$)|[a-z](?:Id|ID)$"
)
_DATE = re.compile(r"(?i:(?<![a-z])(?:date|datum|datetime|timestamp)(?![a-z]))|[a-z]Date$")
_SURVEY_WEIGHT = re.compile(r"WT[A-Z0-9]{3,}|(?i:.*wgt|(?:p|f|sampl\w+|survey|case)[ _.]?weights?)")
_LEAST_RUN, _LEAST_DISTINCT = 10, 50  # Fewer rows may count up, or all differ, by chance.


@dataclass(frozen=True)
class Head:
    """The first rows of a table's columns of whole numbers."""

    whole: Mapping[str, np.ndarray]
    padded: Collection[str] = ()  # Written with leading zeros.
    unnamed: Collection[str] = ()


@dataclass(frozen=True)
class Choice:
    """The features, and the columns that go beside the labels."""

    names: list[str]
    carried: list[str]
    notices: tuple[str, ...]


def choose_columns(
    available: Sequence[str], numeric: Collection[str], head: Head, request: Request
) -> Choice:
    """Those asked for, or else the numeric columns that measure something."""
    numeric, asked = set(numeric), {*request.required, *request.model_features}
    reasons = {name: "not numeric" for name in available if name not in numeric}
    guesses = {name: _why_no_feature(name, head) for name in head.whole if name not in asked}
    guesses = {name: reason for name, reason in guesses.items() if reason and name in numeric}
    if numeric - {*guesses, *request.exclude, *request.explained_only, request.weight_name}:
        reasons |= guesses
    likely = [name for name in available if name not in reasons or not request.guess]
    names = request.choose(available, likely)
    used = {*names, request.weight_name}
    if wrong := [name for name in available if name in used and name not in numeric]:
        raise InputError(
            f"The columns {listed(wrong)} are not numeric. Convert them, or leave them out; "
            "nanscale.open picks the numeric columns."
        )
    identifiers = {name for name in head.whole if _is_identifier(name, head)}
    carried = [n for n in available if n not in used and (n in reasons or n in identifiers)]
    if request.features or request.model_features or not request.guess:
        return Choice(names, carried, ())
    guessed = [name for name in names if name not in request.explained_only]
    return Choice(names, carried, (*_left_out(reasons, request), *_doubts(guessed, identifiers)))


def lacking_columns(parts: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """A notice if some files, given by title and columns, lack columns that others have."""
    everything = dict.fromkeys(name for _, names in parts for name in names)
    lacking = [(title, set(names)) for title, names in parts if len(names) < len(everything)]
    for title, names in lacking:
        if names and names.isdisjoint(parts[0][1]):
            raise InputError(
                f"{parts[0][0]} and {title} have no column in common. Give files of one table."
            )
    if not lacking:
        return []
    title, names = lacking[0]
    more = f" Files that lack some column: {len(lacking):,}." if len(lacking) > 1 else ""
    absent = listed(name for name in everything if name not in names)
    return [f"{title} lacks the columns {absent}, so its rows have gaps there.{more}"]


def _left_out(reasons: Mapping[str, str], request: Request) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        if name not in request.exclude:
            groups.setdefault(reason, []).append(name)
    if not groups:
        return []
    if request.weight_name:
        groups["the weights"] = [request.weight_name]
    parts = "; ".join(f"{reason}: {listed(names, 30)}" for reason, names in groups.items())
    return [f"Not used as features, because they are {parts}."]


def _doubts(features: Sequence[str], identifiers: Collection[str]) -> list[str]:
    notices = []
    if found := [name for name in features if name in identifiers]:
        notices.append(
            f"The features {listed(found, 30)} look like identifiers or codes. If they measure "
            "nothing, leave them out with `exclude` (--exclude)."
        )
    if found := [name for name in features if _SURVEY_WEIGHT.fullmatch(name)]:
        notices.append(
            f"The features {listed(found)} are named like survey weights. If they are, give one "
            "as `weights` (--weights) and `exclude` (--exclude) the others."
        )
    return notices


def _why_no_feature(name: str, head: Head) -> str:
    values = head.whole[name]
    if len(values) < 2:
        return ""
    steps = np.diff(values)
    is_counter = name in head.unnamed or bool(_COUNTER.fullmatch(name))
    if (steps == 1).all():
        if is_counter or (values[0] in (0, 1) and len(values) >= _LEAST_RUN):
            return "row numbers"
    elif name in head.unnamed and (steps > 0).all():  # The index of a filtered data frame.
        return "row numbers"
    if name in head.padded and len(np.unique(values)) == len(values):
        return "keys with leading zeros"
    return "dates" if _are_dates(name, values[~np.isnan(values)]) else ""


def _are_dates(name: str, values: np.ndarray) -> bool:
    """Such as 20240131; or, under a name that says so, a spreadsheet's days or Unix time."""
    if _DATE.search(name) and len(values) and values.min() > 10_000:
        return True
    year, month, day = values // 10000, values // 100 % 100, values % 100
    is_date = (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    return len(values) > 1 and bool((is_date & (day <= 31)).all())


def _is_identifier(name: str, head: Head) -> bool:
    if name in head.padded or _IDENTIFIER.search(name):
        return True
    values = head.whole[name]
    if len(values) < _LEAST_DISTINCT or not values.min() >= 0:
        return False
    if (np.diff(values) > 0).all():
        return True
    # Amounts that are nearly all different spread widely. Serial numbers share their first digits.
    low, high = np.quantile(values, [0.25, 0.75])
    return bool(low >= 10**4 and high - low < 0.1 * low) and (
        len(np.unique(values)) >= 0.9 * len(values)
    )
