"""Write rules in the syntax of `DataFrame.query`, for the values as the user's frame holds them."""

import re
from collections.abc import Sequence

import pandas as pd

from nanscale.io.stored_form import StoredForm
from nanscale.results.profiles.conditions import Condition, number_literal

_PLAIN_NAME = re.compile(r"[A-Za-z]+[0-9_]\w*", re.ASCII)  # No reserved word is spelled so.


def query_name(name: str, all_names: Sequence[str]) -> str:
    """Return how a query refers to column `name` among `all_names`, or an empty text if none can.

    pandas takes `inf` for a number, turns `µ` into another letter, and mixes up names that differ
    only in spaces. Which names it can read depends on its version, so it is asked.
    """
    if _PLAIN_NAME.fullmatch(name):
        return name
    if not name.isprintable() or "\\" in name:  # Python's parser would warn of an escape.
        return ""
    letters = _letters(name)
    frame = pd.DataFrame({other: [0, 0] for other in all_names if _letters(other) == letters})
    frame[name] = [0, 1]
    for text in [name] * name.isidentifier() + [f"`{name.replace('`', '``')}`"]:
        if selects(f"{text} >= 1 and {text} in [1, '']", frame) == [1]:
            return text
    return ""


def selects(query: str, frame: pd.DataFrame) -> list[int] | None:
    """Return the index of the rows that a query selects, or None if pandas cannot run it."""
    try:
        return frame.query(query, local_dict={}, global_dict={}).index.tolist()
    except Exception:  # Its tokeniser, parser and engines each have errors of their own.
        return None


def condition_text(condition: Condition, name: str, form: StoredForm) -> str:
    """Write one condition. `name` is from `query_name`."""
    if condition.operator == "in":
        values = [value for code in condition.operands for value in form.spellings[int(code)]]
        name += ".str.strip()" * form.is_padded
        return f"{name} == {values[0]!r}" if len(values) == 1 else f"{name} in {values!r}"
    name += ".astype('float')" * (form.dtype == "decimal")
    first, *last = map(number_literal, condition.operands)
    if last:
        text = f"({name} >= {first} or {name} <= {last[0]})"
    else:
        text = f"{name} {condition.operator} {first}"
    codes = condition.codes_within(form.gap_codes)
    return " and ".join([text, *(f"{name} != {number_literal(code)}" for code in codes)])


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name)
