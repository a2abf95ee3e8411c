"""From bytes to runs of whole lines."""

import codecs
import io
from collections.abc import Iterator
from typing import Any

from nanscale.errors import InputError
from nanscale.io.readers.text.cells import MOST_LINE_LENGTH, Sheet

_CHUNK_BYTES = 2**20
_LEAST_LINES = 8  # In a run, so that the first one shows the header and some rows.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
# Those that spreadsheets save in, beside the Western one of Windows.
_CODE_PAGES = ["cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253",
               "cp1254", "cp1255", "cp1256", "mac_roman", "cp850"]  # fmt: skip
_REMEDY = "Name its encoding with `encoding` (--encoding), such as cp1252, or save it as UTF-8."


def runs_of_lines(stream: Any, sheet: Sheet, encoding: str | None, line: int = 1) -> Iterator[str]:
    """Text of about a megabyte at a time. Every line ends in a line feed."""
    waiting, n_lines = "", line - 1
    try:
        for text in _decoded(stream, sheet, encoding):
            start = waiting.rfind("\n") + 1
            waiting += text
            end = waiting.find("\n", start)
            if (len(waiting) if end < 0 else end) - start > MOST_LINE_LENGTH:
                line = n_lines + waiting.count("\n", 0, start) + 1
                raise InputError(
                    f"Line {line} of {sheet.title} is longer than the limit of "
                    f"{MOST_LINE_LENGTH:,} characters. Store so wide a table as Parquet or Zarr."
                )
            if "\0" in text:
                line = n_lines + waiting.count("\n", 0, waiting.index("\0")) + 1
                raise InputError(
                    f"{sheet.title} is not a table of a known kind: line {line} holds a zero byte. "
                    "Save it as CSV, Excel, Parquet, NetCDF or Zarr, or check its `encoding`."
                )
            if (count := waiting.count("\n")) >= _LEAST_LINES:
                run, _, waiting = waiting.rpartition("\n")
                n_lines += count
                yield run + "\n"
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, "ignore")
        line = n_lines + (waiting + before).count("\n") + 1
        raise InputError(
            f"Line {line} of {sheet.title} is not {sheet.details['encoding']} text. {_REMEDY}"
        ) from error
    if waiting := waiting.removesuffix("\x1a"):  # How DOS ended a file.
        yield waiting.removesuffix("\n") + "\n"


def can_be_cut_at_line_feeds(start: bytes, encoding: str | None) -> bool:
    """Whether each such byte ends a line, and the next line can be decoded by itself."""
    name = codecs.lookup(_checked(encoding) if encoding else _marked(start) or "ascii").name
    return not name.startswith(("utf-16", "utf-32", "utf-7", "iso2022", "hz")) and (
        "\n".encode(name).endswith(b"\n")
    )


def _decoded(stream: Any, sheet: Sheet, encoding: str | None) -> Iterator[str]:
    """ASCII fits all code pages, so the guess waits for the first byte that is not."""
    newlines, decoder = io.IncrementalNewlineDecoder(None, translate=True), None
    chunk = stream.read(_CHUNK_BYTES)
    encoding = _checked(encoding) if encoding else _marked(chunk)
    sheet.details["encoding"] = encoding or "ascii"
    while chunk:
        following = stream.read(_CHUNK_BYTES)
        if encoding is None and not chunk.isascii():
            encoding = sheet.details["encoding"] = _guess(chunk + following, not following, sheet)
        if encoding and not decoder:
            decoder = codecs.getincrementaldecoder(encoding)()
        text = decoder.decode(chunk, not following) if decoder else chunk.decode("ascii")
        yield newlines.decode(text.replace("\ufeff", ""), not following)
        chunk = following


def _checked(encoding: str) -> str:
    try:
        "".encode(encoding)
    except LookupError as error:
        raise InputError(f"There is no encoding {encoding!r}. {_REMEDY}") from error
    return encoding


def _marked(start: bytes) -> str | None:
    for marks, encoding in _MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[0:2000:2], start[1:2000:2]  # In UTF-16, every other byte of a digit is 0.
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _guess(data: bytes, is_all: bool, sheet: Sheet) -> str:
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data, is_all)
    except UnicodeDecodeError as error:
        if not data[: error.start].isascii() and _is_mostly_utf8(data):
            return "utf-8"  # A damaged file, and decoding it will name the line.
    else:
        return "utf-8"
    sample = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200])[: 2**16]
    encoding = "cp1252" if _looks_western(sample) else _likeliest(sample)
    sheet.notices.append(
        f"{sheet.title} is not UTF-8, and is read as {encoding}. If its letters come out wrong, "
        "give `encoding` (--encoding)."
    )
    return encoding


def _likeliest(sample: bytes) -> str:
    """Return the most common of the code pages that fit about as well as the best."""
    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False)
    if (best := matches.best()) is None:
        return "cp1252"
    close = [m for m in matches if m.chaos <= best.chaos and m.coherence > best.coherence - 0.05]
    fitting = {name for match in close for name in match.could_be_from_charset}
    return next((name for name in _CODE_PAGES if name in fitting), best.encoding)


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode("utf-8", "replace")
    return 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", "ignore"))


def _looks_western(sample: bytes) -> bool:
    """A few accents and signs are too little for statistics, which then pick any code page."""
    text = sample.decode("cp1252", "replace")
    odd = [at for at, character in enumerate(text) if not character.isascii()]
    n_in_runs = sum(later - at == 2 for at, later in zip(odd, odd[2:], strict=False))
    usual = "àáâãäåæçèéêëíîïñóôõöøúûüßœ°µ²±€£§©®–—‘’“”…\xa0"  # noqa: RUF001
    in_words = [at for at in odd if any(map(str.isalpha, text[at : at + 2]))]
    n_unusual = sum(text[at].lower() not in usual for at in in_words)
    return n_in_runs + n_unusual <= len(odd) / 10 or len(odd) < 3
