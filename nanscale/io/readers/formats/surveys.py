"""Stata, SPSS and SAS files. Their missing codes are gaps, and their value labels categories."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyreadstat

from nanscale.errors import InputError, listed
from nanscale.io.readers.arrow_parts import table_of_stream
from nanscale.io.readers.columns.values import is_numeric, key_list, spelled
from nanscale.io.readers.contract import Batch, Part, StoredTable
from nanscale.io.readers.location import Files, Location
from nanscale.io.readers.tables import lacking_columns
from nanscale.io.request import Request

_CHUNK_CELLS = 2**21
_TRANSPORT_RECORD_BYTES = 80
_TABLE_HEADER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}")
_REMEDY = (
    "It may be damaged or cut short: fetch or save it again. Or check `encoding` (--encoding)."
)


def _read(parse: Callable[..., Any], files: Files, request: Request) -> StoredTable:
    if request.parsing.encoding:
        parse = partial(parse, encoding=request.parsing.encoding)
    books = [_Codebook(str(file)) for file in files]
    tables = (
        table
        for file, book in zip(files, books, strict=True)
        for table in _tables(file, parse, book, request)
    )
    stored = table_of_stream(tables, request)
    notices = lacking_columns([(book.title, book.names) for book in books])
    labels = _common_labels(books, notices)
    ordinal = {name for book in books for name in book.ordinal}
    questions = {name: text for book in reversed(books) for name, text in book.questions.items()}
    stored = replace(stored, notices=notices, questions=questions)
    return _with_labels(stored, labels, ordinal, request)


read_stata = partial(_read, pyreadstat.read_dta)
read_spss = partial(_read, pyreadstat.read_sav)
read_sas = partial(_read, pyreadstat.read_sas7bdat)
read_sas_transport = partial(_read, pyreadstat.read_xport)


@dataclass
class _Codebook:
    """What a file says of its columns."""

    title: str
    names: Sequence[str] = ()
    labels: Mapping[str, dict[str, str]] = field(default_factory=dict)  # By the codes, in order.
    ordinal: Sequence[str] = ()
    questions: Mapping[str, str] = field(default_factory=dict)  # The variable labels.


def _tables(
    file: Location, parse: Callable[..., Any], book: _Codebook, request: Request
) -> Iterator[pa.Table]:
    with file.reporting("cannot be read", _REMEDY), file.open() as stream:
        _, meta = parse(stream, metadataonly=True, output_format="dict")
        if meta.file_format == "xport":
            _check_transport(stream, file)
        book.names, book.labels = meta.column_names, _labels_of(meta, file)
        book.ordinal = [name for name, kind in meta.variable_measure.items() if kind == "ordinal"]
        titles = meta.column_names_to_labels.items()
        book.questions = {name: text for name, text in titles if text and text != name}
        gaps = {name: _gap_codes(labels, request) for name, labels in book.labels.items()}
        step, n_rows = max(_CHUNK_CELLS // len(book.names), 1), 0
        while True:
            stream.seek(0)
            columns, _ = parse(stream, row_offset=n_rows, row_limit=step, output_format="dict")
            table = pa.table(
                {
                    name: _column(values, meta.readstat_variable_types[name], gaps.get(name, []))
                    for name, values in columns.items()
                }
            )
            yield table
            n_rows += len(table)
            if len(table) < step or n_rows == meta.number_rows:
                break
        if n_rows < (meta.number_rows or 0):
            raise ValueError(f"it has {n_rows:,} rows, not {meta.number_rows:,}")


def _check_transport(stream: Any, file: Location) -> None:
    """The format counts no rows, so pyreadstat would read further tables as rows of the first."""
    if stream.seek(0, 2) % _TRANSPORT_RECORD_BYTES:
        raise ValueError("its last record is not whole")
    stream.seek(0)
    n_tables = 0
    while records := stream.read(_TRANSPORT_RECORD_BYTES * 2**14):
        starts = (found.start() for found in _TABLE_HEADER.finditer(records))
        n_tables += sum(start % _TRANSPORT_RECORD_BYTES == 0 for start in starts)
    if n_tables > 1:
        raise InputError(
            f"{file} holds {n_tables} tables. Export the one that you want to a file of its own, "
            "as with SELECT in SAS's PROC COPY."
        )


def _labels_of(meta: Any, file: Location) -> dict[str, dict[str, str]]:
    """SAS keeps them in a catalog beside the file."""
    labels = dict(meta.variable_value_labels)
    if meta.file_format == "sas7bdat":
        folder, _, name = file.path.rpartition("/")
        paths = (f"{folder}/{stem}.sas7bcat" for stem in (name.rpartition(".")[0], "formats"))
        if path := next(filter(file.filesystem.exists, paths), None):
            catalog = replace(file, path=path)
            with catalog.reporting("cannot be read", _REMEDY), catalog.open() as stream:
                formats = pyreadstat.read_sas7bcat(stream, output_format="dict")[1].value_labels
            used = {
                name: kind.rstrip("0123456789.") for name, kind in meta.variable_to_label.items()
            }
            labels = {name: formats[kind] for name, kind in used.items() if kind in formats}
    found = {}
    for name, by_code in labels.items():
        is_text = meta.readstat_variable_types[name] == "string"  # Else a letter is a gap's code.
        codes = sorted(c for c in by_code if isinstance(c, str) == is_text and by_code[c])
        texts = spelled(pa.array(codes)).to_pylist() if codes else []
        found[name] = {text: by_code[code] for text, code in zip(texts, codes, strict=True)}
    return {name: by_code for name, by_code in found.items() if by_code}


def _gap_codes(labels: Mapping[str, str], request: Request) -> list[str]:
    """`na_values` may name a code or its label."""
    words, numbers = key_list(request.markers.words), key_list(request.markers.numbers)
    keys = key_list(list(labels.values()))
    return [code for code, key in zip(labels, keys, strict=True) if key in words or code in numbers]


def _column(values: list[Any], stored_type: str, gap_codes: Sequence[str]) -> pa.Array:
    array = pa.array(values, from_pandas=True)
    if pa.types.is_floating(array.type):
        is_whole = pc.and_(pc.equal(pc.floor(array), array), pc.less(pc.abs(array), 2.0**53))
        if pc.all(is_whole).as_py():  # SPSS and SAS have no integers.
            array = array.cast(pa.int64())
        elif stored_type == "float":
            array = array.cast(pa.float32())
    if gap_codes and array.null_count < len(array):
        array = pc.if_else(pc.is_in(spelled(array), pa.array(gap_codes)), None, array)
    return array


def _common_labels(books: Sequence[_Codebook], notices: list[str]) -> dict[str, dict[str, str]]:
    found: dict[str, dict[str, str]] = {}
    differing = {}
    for book in books:
        for name, labels in book.labels.items():
            known = found.setdefault(name, {})
            if key_list([known.setdefault(*pair) for pair in labels.items()]) != key_list(
                list(labels.values())
            ):
                differing[name] = book.title
    if differing:
        notices.append(
            f"In {listed(differing)}, a code has another label in {next(iter(differing.values()))} "
            "than in an earlier file, whose label is used. If its meaning differs, recode it."
        )
    return found


def _with_labels(
    stored: StoredTable, labels: Mapping[str, dict[str, str]], ordinal: set[str], request: Request
) -> StoredTable:
    """A column is a category if all its values have labels. Else they only explain some numbers."""
    is_whole, met = dict.fromkeys(labels, True), {}
    for batch in (batch for part in stored.parts if labels for batch in part.batches(list(labels))):
        for name, array in zip(labels, batch, strict=True):
            codes = set(spelled(array.unique().drop_null()).to_pylist()) - {""}
            is_whole[name] &= codes <= labels[name].keys()
            if odd := codes & labels[name].keys():
                met[name] = max(odd, key=lambda code: (len(code), code))
    names = {
        name for name in met if request.mixed and (is_whole[name] or name in request.categories)
    }
    if request.known:  # As in the fit.
        levels = {column.name: set(key_list(column.levels)) for column in request.known}
        names = {n for n in labels if levels.get(n, set()) & {*key_list([*labels[n].values()])}}
    names -= {request.weight_name}
    partly = {n: (met[n], labels[n][met[n]]) for n in met if not is_whole[n] and n not in names}
    partly = {name: pair for name, pair in partly.items() if _is_number(stored, name)}
    shown = {name: labels[name] for name in names}
    return replace(
        stored,
        schema=pa.schema(f.with_type(pa.string()) if f.name in shown else f for f in stored.schema),
        parts=[_Labelled(part, shown, part.n_rows) for part in stored.parts],
        categories={name: [*shown[name].values()] if name in ordinal else () for name in shown},
        notices_for=partial(_codes_among_numbers, partly),
    )


def _is_number(stored: StoredTable, name: str) -> bool:
    return is_numeric(stored.schema.field(name).type)


def _codes_among_numbers(partly: Mapping[str, tuple[str, str]], used: Sequence[str]) -> list[str]:
    if not (names := [name for name in used if name in partly]):
        return []
    code, label = partly[names[0]]
    return [
        f"Only some values of {listed(names)} have labels, such as {label[:60]!r} for {code}, so "
        "all are read as numbers. If a label stands for a gap, name it with --na (na_values)."
    ]


@dataclass(frozen=True)
class _Labelled(Part):
    part: Part
    labels: Mapping[str, Mapping[str, str]]
    n_rows: int

    def batches(self, names: Sequence[str]) -> Iterator[Batch]:
        for batch in self.part.batches(names):
            yield [
                _labelled(array, self.labels[name]) if name in self.labels else array
                for name, array in zip(names, batch, strict=True)
            ]


def _labelled(array: pa.Array, labels: Mapping[str, str]) -> pa.Array:
    coded = (array.cast(pa.string()) if pa.types.is_null(array.type) else array).dictionary_encode()
    words = [labels.get(code, code) for code in spelled(coded.dictionary).to_pylist()]
    return pa.array(words, pa.string()).take(coded.indices)
