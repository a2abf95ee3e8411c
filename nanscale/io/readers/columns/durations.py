"""Lengths of time, in seconds."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.readers.columns import forms
from nanscale.io.readers.columns.forms import DURATION, NUMBER, WORD, Form, FormCounts
from nanscale.io.readers.columns.notations import Readings, flags, in_ascii

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_AMOUNT = r"[0-9]+(?:[.,][0-9]+)?"
_SIXTIETHS = r"[0-5][0-9](?:[.,][0-9]+)?"
# Each with the mark of its form. In "-1 days +23:00:00", the sign is that of the days alone.
_NOTATIONS = [
    (rf"(?P<sign>-?)(?P<h>[0-9]+):(?P<m>[0-5][0-9]):(?P<s>{_SIXTIETHS})", forms.CLOCK),
    (rf"(?P<sign>-?)(?P<m>[0-9]+):(?P<s>{_SIXTIETHS})", forms.TWO_PARTS),
    (rf"(?P<d>-?[0-9]+) days?,? \+?(?P<h>[0-9]+):(?P<m>[0-5][0-9]):(?P<s>{_SIXTIETHS})", 0),
    (
        rf"(?P<sign>-?)P(?:(?P<d>{_AMOUNT})D)?"
        rf"(?:T(?:(?P<h>{_AMOUNT})H)?(?:(?P<m>{_AMOUNT})M)?(?:(?P<s>{_AMOUNT})S)?)?",
        0,
    ),
    (
        rf"(?:(?P<d>{_AMOUNT}) ?d(?:ays?)? ?)?(?:(?P<h>{_AMOUNT}) ?h(?:(?:ou)?rs?)? ?)?"
        rf"(?:(?P<m>{_AMOUNT}) ?m(?:in(?:ute)?s?)? ?)?(?:(?P<s>{_AMOUNT}) ?s(?:ec(?:ond)?s?)?)?",
        0,
    ),
]
_NAMED_AS_LENGTH = re.compile(
    r"(?i)duration|dur[ée]e|dauer|elapsed|length|run.?time|spent|taken|wait|delay"
    r"|(?<![a-z])(lap|pace|split)(?![a-z])"
)
_NAMED_AS_MOMENT = re.compile(
    r"(?i)(?<![a-z])(start|begin|end|at|clock|uhrzeit)(?![a-z])|depart|arriv|stamp|of.day"
)


def seconds_of(array: pa.Array) -> np.ndarray:
    """Convert an Arrow array of durations to seconds."""
    counts = array.cast(pa.int64()).cast(pa.float64(), safe=False)
    return counts.to_numpy(zero_copy_only=False) / _PER_SECOND[array.type.unit]


def read_durations(text: pa.Array, found: Readings) -> None:
    """Amend the readings. "45 min" is a duration only beside others, such as "1 h 5 min"."""
    is_open = (found.form_of == WORD) | np.array([bool(f.unit) for f in found.forms])[found.form_of]
    at = np.flatnonzero(is_open & flags(pc.match_substring_regex(text, r"\p{Nd}")))
    text, read = in_ascii(text.take(at)), []
    for pattern, mark in _NOTATIONS:
        is_one = flags(pc.match_substring_regex(text, f"^{pattern}$"))
        if is_one.any():
            read.append((at[is_one], _seconds(text.filter(is_one), f"^{pattern}$"), mark))
    forms_before = {form for which, _, _ in read for form in np.unique(found.form_of[which])}
    if WORD in forms_before or len(forms_before) > 1:
        for which, seconds, mark in read:
            found.values[which] = seconds
            found.give(which, Form(NUMBER, DURATION, mark))


def _seconds(text: pa.Array, pattern: str) -> np.ndarray:
    parts, total = pc.extract_regex(text, pattern), np.zeros(len(text))
    names = [field.name for field in parts.type]
    for name in (name for name in _SECONDS if name in names):
        amounts = pc.replace_substring(parts.field(name), ",", ".")
        amounts = pc.if_else(pc.equal(amounts, ""), "0", amounts)
        total += _SECONDS[name] * amounts.cast(pa.float64()).to_numpy()
    is_negative = flags(pc.equal(parts.field("sign"), "-")) if "sign" in names else False
    return np.where(is_negative, -total, total)


def may_be_times_of_day(name: str, seen: FormCounts, longest: float) -> bool:
    """4:35 may be one. So may 18:30:00, if the column reaches the afternoon and ends by night."""
    marks = {form.mark for form in seen.counts if form.unit == DURATION}
    if 0 in marks or _NAMED_AS_LENGTH.search(name):
        return False
    if marks == {forms.TWO_PARTS}:
        return True
    is_in_a_day = longest <= _SECONDS["d"]
    return is_in_a_day and (longest >= _SECONDS["d"] / 2 or bool(_NAMED_AS_MOMENT.search(name)))
