"""profile.xlsx: the clusters and the profile table, formatted to be handed over."""

import io
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from itertools import zip_longest
from textwrap import wrap
from typing import Any

import numpy as np
import xlsxwriter

from nanscale.results.profiles.table import ProfileTable
from nanscale.results.profiles.wording import p_value_text
from nanscale.results.report.brief import headline, main_points
from nanscale.results.report.names import captions, given_names
from nanscale.results.report.profile_section import best_columns, decimals_of

_MAX_CLUSTERS, _MAX_CELLS = 100, 8_000  # Of one figure. profile.parquet has all.
_CREATED = datetime(2000, 1, 1)  # Fixed, so that one result always gives the same bytes.
_TEXT_WIDTH, _CHARACTERS_PER_WIDTH, _LINE_HEIGHT, _MAX_ROW_HEIGHT = 85, 0.9, 15, 409
_INDENTED = {"align": "left", "indent": 1}
_HEAD: dict[str, Any] = {
    "bold": True,
    "bg_color": "#27313b",
    "font_color": "#ffffff",
    "text_wrap": True,
}
_BAND = {"bold": True, "bg_color": "#e8ecf0"}
_ASIDE = {"italic": True, "font_color": "#55626f"}
_RULED = {"bottom": 1, "bottom_color": "#dde3e9"}
_SHADES = {1: {"bg_color": "#f7d9d2"}, -1: {"bg_color": "#d3e5f2"}, 0: {}}
_SHADING = "Red is above all rows and blue below, by more than the 95% interval."
_NOTES = (
    "A cluster's stability, from 0 to 1, is how well it comes back in random halves of the rows. "
    "A rule's precision is the share of the rows that it finds which are in the cluster, and its "
    "recall is the share of the cluster that it finds.",
    "Each figure leaves out the missing values of its column. The base is the number of rows that "
    "have a value, so a column's percentages sum to 100 within each cluster.",
    "The index is 100 times the cluster's value over that of all rows: 200 is twice as high. A "
    "line with negative values has none.",
    "The clusters were fitted to their features, so it is no surprise that they differ in those. "
    "Only the outcomes, which took no part, have a p-value. It tests whether an outcome's mean, or "
    "its percentages, are the same in all clusters.",
)
_WEIGHTED = (
    "All figures but the counts of rows follow the weights. Intervals and p-values treat them as "
    "sampling weights, without strata or sampling units."
)
_SAMPLED = "Medians and their intervals are from a sample of each cluster. The rest is of all rows."


class _Sheet:
    """A worksheet that is filled row by row, and in which text never becomes a formula or link."""

    def __init__(self, book: Any, name: str, note: str, widths: Sequence[int]) -> None:
        self.sheet, self.row = book.add_worksheet(name), 0
        self._widths = widths
        self._format = cache(lambda items: book.add_format({"valign": "top", **dict(items)}))
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)
        for at, width in enumerate(widths):
            self.sheet.set_column(at, at, width)
        self.add([note], _ASIDE)

    def add(self, cells: Sequence[Any], *styles: Mapping[str, Any]) -> None:
        """Append a row. The last of the `styles` holds for all remaining cells."""
        n_lines = 1
        formats = [self._format(tuple(style.items())) for style in styles]
        for at, (cell, style) in enumerate(zip_longest(cells, formats, fillvalue=formats[-1])):
            if isinstance(cell, str) and style.text_wrap:
                room = int(_CHARACTERS_PER_WIDTH * self._widths[at])
                if len(cell) > room or "\n" in cell:
                    n_lines = max(n_lines, sum(len(wrap(line, room)) for line in cell.split("\n")))
            if isinstance(cell, str) and cell.startswith("<r>") and cell.endswith("</r>"):
                # As one plain string, XlsxWriter would take it for its own XML.
                self.sheet.write_rich_string(self.row, at, cell[:1], cell[1:2], cell[2:], style)
            elif isinstance(cell, str) and cell:
                self.sheet.write_string(self.row, at, cell, style)
            elif cell not in ("", None) and math.isfinite(cell):
                self.sheet.write_number(self.row, at, cell, style)
            else:
                self.sheet.write_blank(self.row, at, None, style)
        if n_lines > 1:  # Not every spreadsheet fits a row to its text by itself.
            self.sheet.set_row(self.row, min(_LINE_HEIGHT * n_lines + 3, _MAX_ROW_HEIGHT))
        self.row += 1


def workbook_bytes(table: ProfileTable, summary: Mapping[str, Any]) -> bytes:
    """Return the .xlsx file. It needs only what a result folder stores."""
    largest = np.argsort(-np.array(summary["sizes"]), kind="stable")[:_MAX_CLUSTERS]
    clusters = sorted(largest.tolist())
    ranked = [each["feature"] for each in summary["ranking"]]
    columns = best_columns(table, ranked, _MAX_CELLS // (len(clusters) + 1))
    outcomes = {name: at for name, at in columns.items() if table.lines[at[0]].role == "explain"}
    with xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"title": headline(summary), "created": _CREATED})
        _add_clusters(book, summary)
        add = _FigureSheets(book, table, summary, clusters).add
        add("Profile", f"Means, medians and column percentages. {_SHADING}", columns, "value")
        add("Index", f"All rows are 100. {_SHADING}", columns, "index")
        add("Intervals", "The 95% confidence interval of each figure.", columns, "low", "high")
        if outcomes:
            note = "Columns that took no part in the clustering, with 95% intervals."
            add("Outcomes", f"{note} {_SHADING}", outcomes, "value", "low", "high")
        is_whole = len(columns) == len(table.by_column()) and len(clusters) == summary["k"]
        _add_notes(book, summary, is_whole)
    return stream.getvalue()


def _add_clusters(book: Any, summary: Mapping[str, Any]) -> None:
    wrapped, share = _INDENTED | {"text_wrap": True}, {"num_format": "0%"}
    clusters, names = summary["clusters"], given_names(summary)
    # The heading of each column, its cells, their style and their width.
    columns: list[tuple[str, list[Any], Mapping[str, Any], int]] = [
        ("Cluster", list(range(summary["k"])), {"bold": True}, 10),
        ("Name", names, wrapped | {"bold": True}, 20),
        ("Rows", summary["sizes"], {"num_format": "#,##0"}, 12),
        ("Share", [each["share"] for each in clusters], {"num_format": "0.0%"}, 8),
        ("Stability", [each["stability"] for each in clusters], {"num_format": "0.00"}, 12),
        (
            "What sets it apart",
            [c["description"].replace("); ", ")\n") for c in clusters],
            wrapped,
            75,
        ),
        ("Rule", [each["rule"] for each in clusters], wrapped, 45),
        ("Precision", [each["precision"] for each in clusters], share, 12),
        ("Recall", [each["recall"] for each in clusters], share, 10),
    ]
    known = (each for each in columns if any(cell not in ("", None) for cell in each[1]))
    heads, cells, styles, widths = zip(*known, strict=True)
    sheet = _Sheet(book, "Clusters", f"{headline(summary)}.", widths)
    sides = [_INDENTED if "indent" in style else {"align": "right"} for style in styles]
    sheet.add(heads, *(_HEAD | side for side in sides))
    sheet.sheet.freeze_panes(sheet.row, 0)
    for row in zip(*cells, strict=True):
        sheet.add(row, *({**_RULED, **style} for style in styles))


class _FigureSheets:
    """Adds sheets that have a block of lines for each column, and the clusters side by side."""

    def __init__(
        self, book: Any, table: ProfileTable, summary: Mapping[str, Any], clusters: Sequence[int]
    ) -> None:
        self._book, self._table, self._shown = book, table, [*clusters, -1]
        self._signs, titles = table.signs(), captions(summary)
        self._heads = [*(f"Cluster {titles[each]}" for each in clusters), "All"]
        self._sizes = [*(summary["sizes"][each] for each in clusters), sum(summary["sizes"])]
        self._shares = [*(summary["clusters"][each]["share"] for each in clusters), 1]

    def add(self, name: str, note: str, columns: Mapping[str, list[int]], *figures: str) -> None:
        """Add a sheet in which each cluster has a cell for each of the `figures`."""
        step, table = len(figures), self._table
        widths = [44, *[14 if step == 1 else 11] * (step * len(self._shown))]
        sheet = _Sheet(self._book, name, note, widths)

        def spaced(title: str, cells: Sequence[Any]) -> list[Any]:
            return [title, *(each for cell in cells for each in [cell, *[None] * (step - 1)])]

        across = {"align": "center_across", "text_wrap": False} if step > 1 else {"align": "right"}
        sheet.add(spaced("", self._heads), _HEAD | across)
        if step > 1:
            sheet.add(["", *figures * len(self._shown)], _HEAD | {"bold": False, "align": "right"})
        sheet.sheet.freeze_panes(sheet.row, 1)
        sheet.sheet.repeat_rows(1, sheet.row - 1)
        sheet.add(spaced("Rows", self._sizes), {"num_format": "#,##0"})
        sheet.add(spaced("Share", self._shares), {"num_format": "0.0%"})
        for column, lines in columns.items():
            first = table.lines[lines[0]]
            title = f"{column}: {first.question}" if first.question else column
            title += "" if np.isnan(first.p_value) else f" ({p_value_text(first.p_value)})"
            sheet.add(spaced(title, [None] * len(self._shown)), _BAND)
            for at in lines:
                self._add_line(sheet, at, figures)
            bases = table.figures["count"][lines[0], self._shown].tolist()
            sheet.add(spaced("base", bases), _ASIDE | _INDENTED, _ASIDE | {"num_format": "#,##0"})

    def _add_line(self, sheet: _Sheet, at: int, figures: Sequence[str]) -> None:
        line, numbers = self._table.lines[at], self._table.figures
        if "index" in figures or line.statistic == "share":
            digits = "0" if "index" in figures else "0.0%"
        elif (decimals := decimals_of(numbers["value"][at])) is None:
            digits = "0.00E+00"
        else:
            digits = f"#,##0.{'0' * decimals}".rstrip(".")
        cells: list[Any] = [line.level]
        styles: list[Mapping[str, Any]] = [_INDENTED | {"text_wrap": True}]
        for cluster in self._shown:
            for figure in figures:
                sign = self._signs[at, cluster] * (figure in ("value", "index"))
                cells.append(float(numbers[figure][at, cluster]))
                styles.append({"num_format": digits, **_SHADES[sign]})
        sheet.add(cells, *styles)


def _add_notes(book: Any, summary: Mapping[str, Any], is_whole: bool) -> None:
    notes = [*main_points(summary), *_NOTES, *[_WEIGHTED] * summary["is_weighted"]]
    notes += [_SAMPLED] * any(each["sample_size"] for each in summary["clusters"])
    if not is_whole:
        notes.append(
            "Only the largest clusters and best columns fit here. profile.parquet has all."
        )
    sheet = _Sheet(book, "Notes", "How to read this workbook.", [_TEXT_WIDTH])
    for note in (*notes, *summary["notices"]):
        sheet.add([note], _RULED | {"text_wrap": True})
