"""What each column turns out to hold, over all rows of all sheets."""

import re
from collections.abc import Iterable, Sequence

import pyarrow as pa

from nanscale.errors import InputError, listed
from nanscale.io.readers.columns import forms
from nanscale.io.readers.columns.forms import NUMBER, WORD, Form, FormCounts, notices_of_forms
from nanscale.io.readers.text.numbers import is_number, is_slip
from nanscale.io.readers.text.sheets import ParsedSheet
from nanscale.io.request import Request

_MIXED_SHARE = 0.2  # From this share of numbers on, a column of text gets a notice of its own.
_WITH_UNIT = re.compile(r"[<>~≤≥]?\s*[-+−]?[0-9]+([.,][0-9]+)?\s*[^0-9_]{0,8}")
_MANY_LISTS = 10  # So many, and no plain fraction, are doubtful whatever other columns hold.
_CHOICES_REMEDY = (
    "If it lists choices, name it in `categories` (--categories) of `analyze`, or `exclude` "
    "(--exclude) it"
)


class ColumnTypes:
    """The counts of all sheets, by the columns' names."""

    def __init__(self, sheets: Sequence[ParsedSheet], request: Request) -> None:
        self._sheets, self._request = sheets, request
        self._counts: dict[str, FormCounts] = {}
        named: set[str] = set()
        for parsed in sheets:
            sheet = parsed.sheet
            named |= set(sheet.names) - set(sheet.unnamed) if sheet.has_header else set()
            for at, name in enumerate(sheet.names):
                self._counts.setdefault(name, FormCounts()).update(
                    parsed.counts.get(at, FormCounts())
                )
        # All columns but those that have neither a name nor any content.
        self.available = [n for n, seen in self._counts.items() if seen.counts or n in named]

        begun = [parsed for parsed in sheets if parsed.first_whole is not None]
        self.first_whole = {
            parsed.sheet.names[at]: values
            for parsed in begun[:1]
            for at, values in (parsed.first_whole or {}).items()
        }
        self.untitled = {name for parsed in begun[:1] for name in parsed.sheet.unnamed}
        minded = begun if request.has_kinds else begun[:1]
        self.padded = {p.sheet.names[at] for p in minded for at in p.padded} & {*self.first_whole}

    def names_by_sheet(self) -> list[tuple[str, list[str]]]:
        """Each sheet's title and its available columns."""
        there = set(self.available)
        return [(p.sheet.title, [n for n in p.sheet.names if n in there]) for p in self._sheets]

    def types(self) -> tuple[dict[str, pa.DataType], dict[str, str]]:
        """Each column's type, and a message for those in which words stand among numbers."""
        types, mixed = {}, []
        for name in self.available:
            seen = self._counts[name]
            types[name] = pa.bool_() if seen.main == Form(forms.TRUTH) else pa.float64()
            if seen.odd_forms():
                types[name] = pa.string()
                mixed.append(name)
        if not self._request.has_kinds:
            return types, self._unused(mixed)
        return types | dict.fromkeys(self._codes(types), pa.string()), self._strays(mixed)

    def carried_types(self) -> dict[str, pa.DataType]:
        """For `analyze`, the columns that need not go beside the labels just as they are written.

        Numbers are numbers if that loses nothing of them, and among words a gap is a null.
        """
        if not self._request.has_kinds:
            return {}
        fractional, huge = set(), set()
        for parsed in self._sheets:
            fractional |= {parsed.sheet.names[at] for at in parsed.fractional}
            huge |= {parsed.sheet.names[at] for at in parsed.huge}
        types, codes = {}, {*self._request.ids, *self._request.categories}
        if self._request.is_for_new_rows:  # Any column may have been an id, such as 1.10.
            codes = set(self.available)
        integers = self.first_whole.keys() - self.padded - fractional - huge
        floats = fractional - codes
        for name in self.available:
            seen = self._counts[name].counts.keys() - {Form(forms.GAP)}
            is_plain = all(form.kind == NUMBER and not form.is_decorated for form in seen)
            if is_plain and name in integers:
                types[name] = pa.int64()
            elif is_plain and name in floats:
                types[name] = pa.float64()
            elif seen == {Form(forms.TRUTH)}:
                types[name] = pa.bool_()
            elif name not in self._request.ids:
                types[name] = pa.string()
        return types

    def amounts(self) -> set[str]:
        """The columns of numbers with a unit, a limit or an accountant's sign."""
        return {
            name
            for name, seen in self._counts.items()
            if any(form.is_decorated for form in seen.counts) and not seen.odd_forms()
        }

    def readings(self, names: Sequence[str]) -> list[str]:
        """Notices of what was read into the cells of these columns."""
        used = {name: self._counts[name] for name in names if not self._counts[name].odd_forms()}
        return [*notices_of_forms(used), *self._choices(used)]

    def _choices(self, names: Iterable[str]) -> list[str]:
        fraction, choices = Form(NUMBER, "", forms.FRACTION), Form(NUMBER, "", forms.CHOICES)
        has_fractions = any(fraction in seen.counts for seen in self._counts.values())
        doubtful = [
            name
            for name in names
            if fraction not in (counts := self._counts[name].counts)
            and counts[choices] >= (_MANY_LISTS if has_fractions else 1)
        ]
        if not doubtful or self._request.parsing.decimal or self._request.parsing.thousands:
            return []
        example = self._counts[doubtful[0]].examples[choices]
        return [
            f"In {listed(doubtful)}, {example} is read as {example.text.replace(',', '.')}, but "
            f"the column may list choices. {_CHOICES_REMEDY}; else confirm with --decimal ,"
        ]

    def _unused(self, mixed: Sequence[str]) -> dict[str, str]:
        """Explain unused mixed columns when only numbers count. A typo in a feature is an error."""
        request = self._request
        required, wanted = set(request.required), set(request.model_features)
        unwanted, notices = {*request.exclude, *request.ids}, {}
        for name in mixed:
            seen = self._counts[name]
            is_offered = name in wanted if wanted else not request.features and name not in unwanted
            if seen.main and (name in required or (is_offered and (_has_slips(seen) or wanted))):
                if _has_unit(seen):  # They may be durations, such as "45 min" and "1 h 5 min".
                    continue
                raise InputError(self._stray(name, is_fatal=True))
            n_main, n_odd = seen.split()
            odd = seen.examples[seen.odd_forms()[0]].text
            is_amount = _WITH_UNIT.fullmatch(odd) or is_number(odd)
            if is_offered and (n_main >= _MIXED_SHARE * n_odd or is_amount):
                notices[name] = self._stray(name, is_fatal=False)
        return notices

    def _strays(self, mixed: Sequence[str]) -> dict[str, str]:
        """Describe words among numbers in mixed columns. Raise if a column must hold numbers."""
        request = self._request
        needed = {request.weight_name, *(c.name for c in request.known if c.kind == "number")}
        messages = {}
        for name in (name for name in mixed if self._counts[name].main):
            seen = self._counts[name]
            messages[name] = self._stray(name, name in needed or is_slip(*seen.split()[::-1]))
            if name in needed and not _has_unit(seen):
                raise InputError(messages[name])
        return messages

    def _codes(self, names: Iterable[str]) -> list[str]:
        """The columns without words whose spelling matters more than their value."""
        request = self._request
        declared = {*request.categories, *(c.name for c in request.known if c.levels)}
        amounts = {request.weight_name, *(c.name for c in request.known if not c.levels)}
        found = []
        for name in names:
            seen = self._counts[name].counts
            is_bare = not any(form.kind >= WORD for form in seen)
            is_marks = Form(forms.LIKELY_GAP) in seen and (name in declared or is_bare)
            is_digits = name in self.first_whole and (name in self.padded or name in declared)
            is_more = name in declared and any(
                f.is_decorated or f.mark == forms.CHOICES for f in seen
            )
            if (is_marks or is_digits or is_more) and name not in amounts:
                found.append(name)
        return found

    def _is_all_words(self, title: str, line: int) -> bool:
        """Whether the first word of every numeric column is on this line, as in a header."""
        examples = (seen.examples.get(Form(WORD)) for seen in self._counts.values() if seen.main)
        return all(example and example[1:] == (title, line) for example in examples)

    def _stray(self, name: str, is_fatal: bool) -> str:
        seen = self._counts[name]
        odd, n_odd = seen.odd_forms(), seen.split()[1]
        form = min(odd, key=lambda form: (form.kind, seen.examples[form].line))
        value, title, line = seen.examples[form]
        more = f" Cells like it: {n_odd:,}." if n_odd > 1 else ""
        remedy = f"If it stands for a gap, give --na={value!r} (na_values); else correct it"
        if form.mark == forms.CHOICES:
            remedy = f"{_CHOICES_REMEDY}. Else check `decimal` (--decimal), or correct it"
        elif form.kind == WORD and is_number(value) and value[0] != "(":
            remedy = "Check `decimal` (--decimal) and `thousands` (--thousands), or correct it"
        elif not seen.main:
            remedy = "To use the column, write its numbers alone"
        elif form.kind == NUMBER:
            remedy = "Write all its numbers in one unit"
        elif is_fatal and value[0].isalpha() and self._is_all_words(title, line):
            remedy = f"If the table begins there, give --header {line}. {remedy}"
        if not is_fatal:
            return (
                f"The column {name!r} is not used, because line {line} of {title} holds "
                f"{value!r}, which is no plain number.{more} {remedy}."
            )
        like = seen.example(lambda form: form.kind >= NUMBER and form not in odd).text
        if not self._request.is_for_new_rows:
            remedy += ", or leave the column out with `exclude` (--exclude)"
        return (
            f"The column {name!r} holds numbers such as {like!r}, but line {line} of {title} has "
            f"{value!r}.{more} {remedy}."
        )


def about_groups(parsed: ParsedSheet) -> list[str]:
    """A notice if a number such as 1,200 may have another value."""
    examples = [
        seen.examples[form]
        for seen in parsed.counts.values()
        for form in seen.counts
        if form.mark == forms.GROUPED and seen.split()[0] >= seen.split()[1]
    ]
    if not examples:
        return []
    value, title, line = min(examples, key=lambda example: example.line)
    number = re.sub(r"[^-0-9]", "", re.split(r"(?<=[0-9]{3})(?![0-9.,])", value)[0])
    return [
        f"{value!r} on line {line} of {title} is read as {number}, because the decimal mark is "
        f"{parsed.spelling.decimal or '.'!r}. If that is wrong, give `decimal` (--decimal) or "
        "`thousands` (--thousands)."
    ]


def _has_unit(seen: FormCounts) -> bool:
    """Beyond a currency or percent sign. Such a cell may as well be a label, like "1 Low"."""
    return seen.main is not None and seen.main.unit not in ("", *forms.SIGNS)


def _has_slips(seen: FormCounts) -> bool:
    n_main, n_odd = seen.split()
    return is_slip(n_odd, n_main) and not _has_unit(seen)
