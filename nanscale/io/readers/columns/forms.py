"""The forms in which a column's cells are written, and what follows from their counts."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from nanscale.errors import listed

SIGNS = "%$€£¥₹"
DURATION = "h:mm:ss"  # In the place of a unit.

# What a cell is. These are also the positions of the bare forms in every list of forms.
EMPTY, GAP, ERROR, LIKELY_GAP, WORD, NUMBER, TRUTH = range(7)
# What else may be said of it.
BELOW, ABOVE, ACCOUNTANTS, GROUPED, CHOICES, FRACTION, TWO_PARTS, CLOCK = range(1, 9)

_MOST_FORMS = 32  # Of a column. Cells of any further unit count as words.


class Form(NamedTuple):
    kind: int
    unit: str = ""
    mark: int = 0

    @property
    def is_limit(self) -> bool:
        return self.mark in (BELOW, ABOVE)

    @property
    def is_decorated(self) -> bool:
        """Whether the cell says more than a bare number would."""
        return bool(self.unit) or self.mark in (BELOW, ABOVE, ACCOUNTANTS)


BARE_FORMS = tuple(map(Form, range(TRUTH + 1)))


class Example(NamedTuple):
    """A cell, and where it is if it comes from a sheet."""

    text: str
    title: str = ""
    line: int = 0

    def __str__(self) -> str:
        return repr(self.text) + (f" (line {self.line} of {self.title})" if self.title else "")


@dataclass
class FormCounts:
    """For one column, the cells of each form, and the first of them."""

    counts: Counter[Form] = field(default_factory=Counter)
    examples: dict[Form, Example] = field(default_factory=dict)

    def add(self, form: Form, count: int, example: Callable[[], Example]) -> None:
        if form not in self.counts and form.unit and len(self.counts) >= _MOST_FORMS:
            form = Form(WORD)
        if form not in self.counts:
            self.examples[form] = example()
        self.counts[form] += count

    def update(self, later: "FormCounts", lines_before: int = 0) -> None:
        for form, count in later.counts.items():
            text, title, line = later.examples[form]
            self.add(form, count, Example(text, title, line + lines_before)._replace)

    def count(self, test: Callable[[Form], object]) -> int:
        return sum(count for form, count in self.counts.items() if test(form))

    def example(self, test: Callable[[Form], object]) -> Example:
        return next(self.examples[form] for form in self.counts if test(form))

    @property
    def main(self) -> Form | None:
        """The kind and unit of most numbers. Limits alone, such as <30 and >30, are words."""
        totals: Counter[Form] = Counter()
        for form, count in self.counts.items():
            if form.kind >= NUMBER and not form.is_limit:
                totals[Form(form.kind, form.unit)] += count
        return min(totals, key=lambda form: (-totals[form], form), default=None)

    def odd_forms(self) -> list[Form]:
        """Words, and numbers that do not fit the `main` ones."""
        main = self.main or Form(EMPTY)
        units = {False: [main.unit], True: [main.unit, ""]}
        return [
            form
            for form in self.counts
            if form.kind >= WORD
            and not (form.kind == main.kind and form.unit in units[form.is_limit])
        ]

    def split(self) -> tuple[int, int]:
        """The cells that fit the `main` form, and the odd ones."""
        n_odd = sum(self.counts[form] for form in self.odd_forms())
        return self.count(lambda form: form.kind >= WORD) - n_odd, n_odd


def notices_of_forms(columns: Mapping[str, FormCounts]) -> list[str]:
    """Return notices of how cells that are not plain numbers were read in these columns."""

    def having(test: Callable[[Form], object]) -> list[str]:
        return [name for name, seen in columns.items() if any(map(test, seen.counts))]

    def is_marks(form: Form) -> bool:
        return form.kind == LIKELY_GAP

    def is_error(form: Form) -> bool:
        return form.kind == ERROR

    notices = []
    if names := having(is_marks):
        notices.append(
            f"Marks such as {columns[names[0]].example(is_marks)} are read as gaps in "
            f"{listed(names)}. If they mean zero, write 0."
        )
    if names := having(is_error):
        count = sum(columns[name].count(is_error) for name in names)
        notices.append(
            f"A spreadsheet's errors, such as {columns[names[0]].example(is_error)}, are read as "
            f"gaps in {listed(names)}: {count:,}."
        )
    if names := having(lambda form: form.is_limit):
        notices.append(_about_limits({name: columns[name] for name in names}))
    for name in having(lambda form: form.mark == ACCOUNTANTS):
        if all(form.mark == ACCOUNTANTS for form in columns[name].counts if form.kind == NUMBER):
            example = columns[name].example(lambda form: form.mark == ACCOUNTANTS)
            notices.append(f"All numbers in {name!r}, such as {example}, are read as negative.")
    by_unit: dict[str, list[str]] = {}
    for name in having(lambda form: form.unit):
        by_unit.setdefault((columns[name].main or Form(NUMBER)).unit, []).append(name)
    if durations := by_unit.pop(DURATION, None):
        is_short = set(durations) & set(having(lambda form: form.mark == TWO_PARTS))
        how = ", and 4:35 as 4 minutes and 35 seconds" * bool(is_short)
        notices.append(f"The durations in {listed(durations)} are read in seconds{how}.")
    return notices + [
        f"The numbers in {listed(names)} are read without their "
        f"{unit if unit in SIGNS else f'unit, {unit!r}'}."
        for unit, names in by_unit.items()
    ]


def _about_limits(columns: Mapping[str, FormCounts]) -> str:
    sides = []
    for mark, side in [(BELOW, "below"), (ABOVE, "above")]:
        counts = {
            name: sum(count for form, count in seen.counts.items() if form.mark == mark)
            for name, seen in columns.items()
        }
        found = [f"{count:,} in {name!r}" for name, count in counts.items() if count]
        more = f" and others in {len(found) - 8} columns" * (len(found) > 8)
        sides += [f"{side}: {', '.join(found[:8])}{more}"] * bool(found)
    example = next(iter(columns.values())).example(lambda form: form.is_limit).text
    return (
        "A value below a limit is read as half the limit, and one above as the limit. Cells "
        f"{'; '.join(sides)}. To make gaps of them, name them: --na={example!r} (na_values)."
    )
