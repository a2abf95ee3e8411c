"""What stands between the cells of a line."""

import importlib.util
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from nanscale.errors import InputError
from nanscale.io.readers.text.cells import MOST_LINE_LENGTH
from nanscale.io.readers.text.numbers import is_gap, is_number

SPACES = " "  # Any run of spaces and tabs.
NONE = "\x1f"  # For a single column.
NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", SPACES: "space", NONE: "none"}
_SAMPLE_LINES, _SAMPLE_LENGTH, _SAMPLE_CELLS = 200, 2**17, 1000


def _own_csv_module() -> Any:
    """Load a second instance of the C module behind `csv`, which allows longer cells.

    The limit is state of the module, so raising that of `csv` would affect the whole process.
    """
    spec: Any = importlib.util.find_spec("_csv")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(MOST_LINE_LENGTH)
    return module


_csv = _own_csv_module()
CsvError = _csv.Error  # What the readers of `split` raise.


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    """A `csv.reader` of the lines."""
    if separator == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return _csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def named_separator(name: str) -> str:
    """The character for what a user gave."""
    known = {word: mark for mark, word in NAMES.items()} | {r"\t": "\t", r"\s+": SPACES}
    separator = known.get(name.lower(), name)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(
            f"`sep` (--sep) must be one character, or tab, space or none, not {name!r}."
        )
    return separator


def guess_separator(lines: Sequence[str], title: str) -> str:
    """The one that cuts the lines into equally many cells, of which most are numbers."""
    sample, length = [], 0
    for line in [line for line in lines if line.strip() and line[0] != "#"] or lines:
        sample.append(line)
        length += len(line)
        if len(sample) == _SAMPLE_LINES or (length > _SAMPLE_LENGTH and len(sample) > 3):
            break
    tables = {mark: _rows(sample, mark) for mark in NAMES if mark != NONE}
    scores = {mark: _score(rows) for mark, rows in tables.items()}
    scores[SPACES] -= 0.3  # Spaces also stand between words.
    best = max(scores, key=lambda mark: scores[mark])
    if scores[best] <= 0:
        return NONE
    rows = tables[best]
    if best in (",", SPACES) and len(rows[0]) == 1 and not any(map(_is_header, rows[1:])):
        values = [line.strip() for line in sample[1:]]
        if all(is_number(value) or is_gap(value) for value in values):
            raise InputError(
                f"In {title}, {values[0][:60]!r} may be one number or several. "
                f"Give `sep` (--sep): none for a single column, or {NAMES[best]}."
            )
        if best == SPACES and not all(map(is_number, rows[-1])) and len(rows[-1]) == 2:
            return NONE  # Such as "12 kg".
    return best


def _rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Very wide rows count as equally wide."""
    try:
        return [[cell.strip() for cell in row[:_SAMPLE_CELLS]] for row in split(lines, separator)]
    except CsvError:
        return []


def _is_header(row: Sequence[str]) -> bool:
    return len(row) > 1 and not any(map(is_number, row))


def _score(rows: Sequence[Sequence[str]]) -> float:
    """Score how well the split rows form a table. Rows with numbers decide its width."""
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(map(is_number, row)))
    widths = widths or Counter(len(row) for row in rows if len(row) > 1)
    n_lone_numbers = sum(len(row) == 1 and is_number(row[0]) for row in rows)
    if not widths or n_lone_numbers > widths.total():
        return 0
    [(width, _)] = widths.most_common(1)
    fitting = [row for row in rows if len(row) == width]
    cells = [cell for row in fitting for cell in row]
    share = sum(is_number(cell) or is_gap(cell) for cell in cells) / len(cells)
    return len(fitting) / len(rows) * (1 + share) + 0.5 * _is_header(fitting[0])
