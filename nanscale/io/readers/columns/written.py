"""Numbers that a table stores as text: what they look like, and whether all can be read."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from nanscale.errors import InputError
from nanscale.io.parsing import GapMarkers
from nanscale.io.readers.columns import forms
from nanscale.io.readers.columns.forms import Example, Form, FormCounts, notices_of_forms
from nanscale.io.readers.columns.values import Distinct, is_words, stray_word
from nanscale.io.readers.contract import Part, StoredTable
from nanscale.io.request import Request


def count_forms(array: Any, markers: GapMarkers) -> tuple[FormCounts, float]:
    """And the largest value."""
    distinct = Distinct.of(array, markers)
    found, seen = distinct.readings(), FormCounts()
    of_row = distinct.of_row[distinct.of_row < len(found.values)]
    present, first, counts = np.unique(found.form_of[of_row], return_index=True, return_counts=True)
    for at in np.argsort(first):
        text = distinct.spellings[int(of_row[first[at]])].as_py()[:60]
        seen.add(found.forms[present[at]], int(counts[at]), partial(Example, text))
    return seen, float(np.fmax.reduce(found.values[of_row], initial=-np.inf))


def check_written(stored: StoredTable, names: Sequence[str], request: Request) -> list[str]:
    """Refuse a word or a second unit in these columns of numbers. Gives the notices."""
    types = {name: stored.schema.field(name).type for name in names}
    totals = {name: FormCounts() for name in types if is_words(types[name])}
    work = partial(_count_part, list(totals), request.markers)
    for counted in stored.of_each_part(work, request) if totals else ():
        for total, seen in zip(totals.values(), counted, strict=True):
            total.update(seen)
    notices = []
    for name, seen in totals.items():
        odd = seen.odd_forms()
        if seen.main and seen.main.unit != forms.DURATION and _are_truths(seen):
            odd = []
        if odd := [form for form in odd if seen.main or not form.is_limit]:
            raise InputError(stray_word(name, seen.examples[odd[0]].text))
        if grouped := [form for form in seen.counts if form.mark == forms.GROUPED]:
            text = seen.examples[grouped[0]].text
            notices.append(f"In {name!r}, the comma of {text!r} is taken to set off thousands.")
    for name in (name for name in types if pa.types.is_duration(types[name])):
        totals.setdefault(name, FormCounts()).add(
            Form(forms.NUMBER, forms.DURATION), 1, partial(Example, "")
        )
    return [*notices_of_forms(totals), *notices]


def _are_truths(seen: FormCounts) -> bool:
    """True and false may stand beside bare numbers."""
    return all(form.kind != forms.WORD and not form.unit for form in seen.counts)


def _count_part(names: Sequence[str], markers: GapMarkers, part: Part) -> list[FormCounts]:
    totals = [FormCounts() for _ in names]
    for batch in part.batches(names):
        for total, array in zip(totals, batch, strict=True):
            total.update(count_forms(array, markers)[0])
    return totals
