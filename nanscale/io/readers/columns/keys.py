"""Whole numbers that measure nothing: row numbers, keys, codes and dates."""

import re

import numpy as np

_COUNTER = re.compile(r"|#|n[or]\.?|(?:row|line|obs|case|record)[ _.]?(?:names?|number|num|no|id)?"
                      r"|id|index|idx|unnamed: 0|\.\.\.1|level_0", re.IGNORECASE)  # fmt: skip
_IDENTIFIER = re.compile(
    r"(?i:(?:^|[\W_])(?:id|key|code|zip|zipcode|postcode|fips|seqn|serial|phone)$"
    r"|^id[\W_]|[\W_](?:number|no|nr)\.?$)|[a-z](?:Id|ID)$"
)
_SHARED_CODE = re.compile(
    r"(?i:(?:^|[\W_])(?:code|zip5?|(?:zip|post|postal)code|plz|fips)$)|[a-z]Code$"
)
_THINGS = (
    "customer|client|user|account|patient|subject|participant|respondent|member|employee|student"
    "|person|household|order|invoice|ticket|transaction|product|item|store|session|device"
)
_THING = re.compile(_THINGS, re.IGNORECASE)
_KEY_OF_THING = re.compile(rf"({_THINGS})(id|key|no|nr|number)|sku|isbn|ean|ssn", re.IGNORECASE)
_DATE = re.compile(r"(?i:(?<![a-z])(?:date|datum|datetime|timestamp)(?![a-z]))|[a-z]Date$")
_LEAST_RUN, _LEAST_DISTINCT = 10, 50  # Fewer rows may count up, or all differ, by chance.
# Amounts that differ by 1 so often would also repeat, but for a chance of about exp(-10).
_LEAST_NEIGHBOURS = 20
_LONG_KEY_DIGITS = 9


def is_named_as_code(name: str) -> bool:
    """Such as a postcode, which many rows may share."""
    return bool(_SHARED_CODE.search(name))


def is_named_as_key(name: str) -> bool:
    """Such as customer_id."""
    is_either = _IDENTIFIER.search(name) or _KEY_OF_THING.fullmatch(name)
    return bool(is_either) and not is_named_as_code(name)


def are_row_numbers(name: str, values: np.ndarray, is_untitled: bool) -> bool:
    """Whether a column's first whole numbers count the rows."""
    if len(values) < 2:
        return False
    steps = np.diff(values)
    if (steps == 1).all():
        is_counter = is_untitled or bool(_COUNTER.fullmatch(name))
        return is_counter or (values[0] in (0, 1) and len(values) >= _LEAST_RUN)
    return is_untitled and bool((steps > 0).all())  # The index of a filtered data frame.


def are_dates(name: str, values: np.ndarray) -> bool:
    """Such as 20240131; or, under a name that says so, a spreadsheet's days or Unix time."""
    if _DATE.search(name) and len(values) and values.min() > 10_000:
        return True
    year, month, day = values // 10000, values // 100 % 100, values % 100
    is_date = (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    return len(values) > 1 and bool((is_date & (day <= 31)).all())


def are_unique_keys(name: str, values: np.ndarray) -> bool:
    """Whether whole numbers all differ, in a way that amounts would not."""
    distinct = np.unique(values)
    if len(values) < _LEAST_RUN or distinct[0] < 0:
        return False
    if _THING.fullmatch(name):
        return len(distinct) >= 0.9 * len(values)
    n_digits = {len(f"{end:.0f}") for end in distinct[[0, -1]]}
    is_long = len(n_digits) == 1 and min(n_digits) >= _LONG_KEY_DIGITS
    is_dense = int(np.count_nonzero(np.diff(distinct) == 1)) >= _LEAST_NEIGHBOURS
    return len(distinct) == len(values) and (
        is_dense or (is_long and len(values) >= _LEAST_DISTINCT)
    )


def may_be_keys(name: str, values: np.ndarray) -> bool:
    """Whether there is reason for a doubt."""
    if _IDENTIFIER.search(name):
        return True
    if len(values) < _LEAST_DISTINCT or not values.min() >= 0:
        return False
    if (np.diff(values) > 0).all():
        return True
    # Amounts that are nearly all different spread widely. Serial numbers share their first digits.
    low, high = np.quantile(values, [0.25, 0.75])
    return bool(low >= 10**4 and high - low < 0.1 * low) and (
        len(np.unique(values)) >= 0.9 * len(values)
    )
