"""Where the table begins on a sheet, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from nanscale.errors import InputError, listed
from nanscale.io.readers.text.cells import Record, Sheet
from nanscale.io.readers.text.names import name_columns
from nanscale.io.readers.text.numbers import is_gap, is_number

_SAMPLE_ROWS, _SAMPLE_CELLS = 400, 2**17
_MOST_TITLES = 30
_DATE = re.compile(r"\d{1,4}[-/.:]\d\d?[-/.:]\d.*")
_UNIT = re.compile(r"[(\[].*[)\]]|[%°µ].*|[kmc]?[gmls](/\w+)?|h?Pa|deg\w*|years?")
_AMOUNT = re.compile(
    r"[-<>~]?\d(?!\d*[sdn]$|/)"
)  # Not a format such as 14n, or a unit such as 1/s.
_RULE = re.compile(r"[-=+]{4,}")
_OVERRIDE = "If that is wrong, give `header` (--header): the line with the names, or none."


@dataclass(frozen=True)
class Header:
    """How the rows below it are to be read."""

    cells: list[str]  # As written. Empty without a header.
    first_line: int  # Of the rows.
    n_cells: int  # In most rows.
    numeric: Sequence[int]  # The columns that seem to hold numbers.


def is_comment(record: Record, width: int) -> bool:
    """A row may begin with # too, as a colour or #N/A does, but then it is whole."""
    cells = record.cells
    is_row = len(cells) >= width > 1 and any(is_number(cell.strip()) for cell in cells[1:])
    return cells[0].startswith("#") and not is_gap(cells[0]) and (cells[0] == "#" or not is_row)


def find_header(records: Sequence[Record], sheet: Sheet, given: int | str | None) -> Header:
    """Also sets the sheet's names."""
    rows = [
        Record(line, [cell.strip() for cell in cells]) for line, cells in _sample(records, given)
    ]
    if not rows:
        where = f" from line {given} on. Check `header` (--header)" if type(given) is int else ""
        raise InputError(f"{sheet.title} is empty{where or '. Check it, and whatever wrote it'}.")
    shape = _Shape([row for row in rows if not is_comment(row, 2)] or rows)
    if isinstance(given, int):
        if rows[0].line != given:
            raise InputError(f"Line {given} of {sheet.title} is empty. Check `header` (--header).")
        names: Record | None = rows[0]
    else:
        names = None if given == "none" else _guess(rows, shape)

    if names is None:
        first = next((row for row in rows if shape.is_whole(row)), rows[0])
        cells, first_line = [], first.line
    else:
        first, below = names, [row for row in rows if row.line > names.line]
        cells = _aligned(_uncommented(names.cells, shape.width), below, shape.width, sheet)
        first_line = _after_units(names, below, shape, sheet)
    if given is None:
        _report_guess(names, [row for row in rows if row.line < first.line], shape, sheet)
    sheet.details["header"] = f"line {names.line}" if names else "none"
    sheet.has_header = names is not None
    name_columns(cells or [""] * shape.width, sheet)
    return Header(cells, first_line, shape.width, shape.numeric)


def _sample(records: Sequence[Record], given: int | str | None) -> list[Record]:
    sample, n_rows, n_cells = [], 0, 0
    for record in records:
        if (isinstance(given, int) and record.line < given) or not "".join(record.cells).strip():
            continue
        sample.append(record)
        n_rows += not record.cells[0].startswith("#")
        n_cells += len(record.cells)
        if (
            n_rows == _SAMPLE_ROWS
            or len(sample) == 10 * _SAMPLE_ROWS
            or (n_cells > _SAMPLE_CELLS and n_rows > 8)
        ):
            break
    return sample


def _n_filled(row: Record) -> int:
    return sum(map(bool, row.cells))


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE.fullmatch(cell))


class _Shape:
    """What the rows of the table look like, judged by those that come late enough to be rows."""

    def __init__(self, rows: Sequence[Record]) -> None:
        valued = [row for row in rows if any(map(_is_value, row.cells))] or rows
        widths = Counter(len(row.cells) for row in valued[len(valued) // 4 :])
        self.width = max(widths, key=lambda width: (widths[width] * min(width, 2), width))
        late = [row for row in valued if len(row.cells) == self.width]
        late = late[len(late) // 4 :]
        self.n_filled = median_low(map(_n_filled, late))
        self.numeric = [
            at
            for at, column in enumerate(zip(*(row.cells for row in late), strict=True))
            if 0 < 2 * sum(map(_is_value, column)) >= sum(not is_gap(cell) for cell in column)
        ]

    def cells_of(self, row: Record) -> list[str]:
        """Return the row's cells in the numeric columns."""
        return [row.cells[at] for at in self.numeric if at < len(row.cells)]

    def count(self, row: Record) -> tuple[int, int]:
        """The values and the words that a row has in the numeric columns."""
        cells = self.cells_of(row)
        n_values = sum(map(_is_value, cells))
        return n_values, sum(not is_gap(cell) for cell in cells) - n_values

    def is_whole(self, row: Record) -> bool:
        """Whether it is no title or comment."""
        is_title = self.n_filled > 1 == _n_filled(row) and not any(map(_is_value, row.cells))
        is_title = is_title or (len(row.cells) < self.width and not _is_value(row.cells[0]))
        return not is_title and not is_comment(row, self.width)

    def is_typical(self, row: Record) -> bool:
        n_values, n_words = self.count(row)
        is_full = len(row.cells) >= self.width and _n_filled(row) >= self.n_filled
        return is_full and n_values >= max(n_words, 1) and not is_comment(row, self.width)


def _guess(rows: Sequence[Record], shape: _Shape) -> Record | None:
    rows = rows[_after_small_tables(rows, shape) :]
    end = next((at for at, row in enumerate(rows) if shape.is_typical(row)), None)
    if end is None:
        return max(rows, key=_n_filled)
    for at, row in enumerate(rows[: end + 1]):
        if len(row.cells) >= shape.width and _is_scale(row, rows[at + 1 : at + 6], shape):
            return row
    candidates = [row for row in rows[:end] if _could_name(row, shape)]
    if shape.count(rows[end])[1] and not any(shape.is_whole(row) for row in candidates):
        return rows[end]  # Such as id,2020,2021.
    plain = [row for row in candidates if not row.cells[0].startswith("#")]
    if not plain:
        # In a narrow table, a title such as "Year,2024" passes for a row. The names are fuller.
        fullest = max(rows[:_MOST_TITLES], key=_n_filled)
        is_below = rows[end].line < fullest.line < rows[-1].line
        if is_below and shape.count(fullest) == (0, len(shape.numeric)):
            return fullest
        if candidates[-2:] == rows[max(end - 2, 0) : end] and len(candidates) > 1:
            return candidates[-2 if _has_unit(candidates[-1], shape) else -1]
        return candidates[-1] if candidates and candidates[-1] is rows[end - 1] else None
    # Titles are set off by a blank line or have fewer cells; units come after the names.
    starts = [b.line for a, b in pairwise(rows[:end]) if b.line > a.line + 1 and b in plain]
    block = [row for row in plain if row.line >= max(starts, default=0)]
    if shape.width == 1:
        return next((row for row in block if " " not in row.cells[0]), block[-1])
    block = [row for row in block if _n_filled(row) <= shape.width] or block
    return max(block, key=lambda row: (not row.cells[0].endswith(":"), _n_filled(row)))


def _after_small_tables(rows: Sequence[Record], shape: _Shape) -> int:
    """Facts about the data may stand above it as a table of their own, set off by a blank line."""
    for at in range(min(_MOST_TITLES, len(rows) // 2), 0, -1):
        above, row, below = (*rows, rows[-1])[at - 1 : at + 2]
        is_set_off = above.line + 1 < row.line == below.line - 1 and row.cells != rows[0].cells
        is_names = len(row.cells) == shape.width and shape.count(row)[1] == len(shape.numeric) > 1
        if is_set_off and is_names:
            return at
    return 0


def _has_unit(row: Record, shape: _Shape) -> bool:
    return any(map(_UNIT.fullmatch, shape.cells_of(row)))


def _could_name(row: Record, shape: _Shape) -> bool:
    n_values, n_words = shape.count(row)
    if row.cells[0].startswith("#") and len(_uncommented(row.cells, shape.width)) != shape.width:
        return False
    is_wide = 2 * _n_filled(row) >= shape.n_filled + (len(row.cells) < shape.width)
    is_title = _n_filled(row) == 1 < shape.n_filled and bool(row.cells[0])
    return is_wide and not is_title and n_words >= max(n_values, 1)


def _is_scale(row: Record, below: Sequence[Record], shape: _Shape) -> bool:
    """Whether its numbers are names, as years or wavelengths are: unlike those of the next rows."""

    later = [cell for other in below for cell in shape.cells_of(other)]
    has_fractions = sum("." in cell or "," in cell for cell in later) > 0.8 * len(later)

    def kind(record: Record) -> str:
        cells = shape.cells_of(record)
        if len(cells) > 1 and all(map(_DATE.fullmatch, cells)):
            return "dates"
        numbers = [float(cell) for cell in cells if re.fullmatch(r"\d{1,9}(\.\d+)?", cell)]
        steps = {b - a for a, b in pairwise(numbers)}
        if not steps or len(numbers) < len(cells) - 1 or min(steps) * max(steps) <= 0:
            return ""
        if all(number.is_integer() and 1800 <= number < 2200 for number in numbers):
            return "years"
        if numbers[0] == 0 and steps == {1} and (len(numbers) > 2 or not record.cells[0]):
            return "positions"
        is_round = len(numbers) > 2 and not any("." in cell or "," in cell for cell in cells)
        return "scale" if len(numbers) >= 8 or (is_round and has_fractions) else ""

    own = kind(row)
    return bool(own and below) and all(kind(other) != own for other in below)


def _uncommented(cells: list[str], width: int) -> list[str]:
    if cells[0] == "#":
        return cells[1:] if len(cells) > width else cells
    return [cells[0].removeprefix("# "), *cells[1:]]


def _aligned(cells: list[str], below: Sequence[Record], width: int, sheet: Sheet) -> list[str]:
    """R writes no cell above its row names."""
    if len(cells) != width - 1 or len(below) < 2 or not any(row.cells[-1] for row in below):
        return cells
    labels = [row.cells[0] for row in below]
    is_count = labels == [str(number + 1) for number in range(len(labels))]
    is_text = len(set(labels)) == len(labels) and not any(map(_is_value, labels))
    if not (is_count or is_text):
        return cells
    sheet.notices.append(
        f"The header of {sheet.title} has one cell fewer than the rows, so their first cells "
        "are taken for row names. If that is wrong, check for numbers with unquoted commas."
    )
    return ["", *cells]


def _after_units(names: Record, below: Sequence[Record], shape: _Shape, sheet: Sheet) -> int:
    """The line of the first row. Units, or a rule of dashes, may come before it."""
    first_line = names.line + 1
    for row, following in pairwise(below[:4]):
        n_values, n_words = shape.count(row)
        is_units = _has_unit(row, shape) or n_words >= max(2, len(shape.numeric) / 2)
        is_row = n_values or any(map(_AMOUNT.match, shape.cells_of(row)))
        is_rule = _RULE.fullmatch("".join(row.cells))
        if is_row or not (is_units or is_rule) or is_comment(row, shape.width):
            break
        first_line = following.line
        sheet.notices.append(
            f"Line {row.line} of {sheet.title} is skipped as units or a second header: "
            f"{listed(filter(None, row.cells), 4)}."
        )
    return first_line


def _report_guess(
    names: Record | None, above: Sequence[Record], shape: _Shape, sheet: Sheet
) -> None:
    titles = [row for row in above if not row.cells[0].startswith("#")]
    if names is None:
        sheet.notices.append(
            f"{sheet.title} seems to have no header, so its columns are x0, x1, … {_OVERRIDE}"
        )
    elif shape.count(names)[0] >= max(shape.count(names)[1], 1) and not titles:
        sheet.notices.append(
            f"Line {names.line} of {sheet.title} is read as the header, although it holds "
            f"numbers: {listed(filter(None, names.cells), 6)}. {_OVERRIDE}"
        )
    if titles:
        sheet.notices.append(
            f"The table in {sheet.title} begins after line {above[-1].line}. What stands above, "
            f"from {next(filter(None, titles[0].cells))[:60]!r} on, is skipped. {_OVERRIDE}"
        )
