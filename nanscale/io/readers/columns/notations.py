"""The ways in which people write a number, or write that there is none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nanscale.io.parsing import GAP_WORDS, LIKELY_GAP_WORDS, SPREADSHEET_ERRORS
from nanscale.io.readers.columns import forms
from nanscale.io.readers.columns.forms import BARE_FORMS, NUMBER, SIGNS, WORD, Form

SPACES = " \u00a0\u202f\u2009'\u2019"  # They and apostrophes group digits in any convention.
# Full-width forms, the digits of Arabic, Persian and Devanagari, and other minus signs.
TO_ASCII = {
    **{0xFF01 + at: 0x21 + at for at in range(94)},
    **{zero + at: ord("0") + at for zero in (0x660, 0x6F0, 0x966) for at in range(10)},
    **str.maketrans("\u3000\u066b\u2212\uffe5\uffe1", " .-¥£"),
}
_NOT_ASCII = f"[{''.join(map(chr, TO_ASCII))}]|^–"

_CURRENCY = f"(?:US|R|A|C)?[{SIGNS}₩₽₺]|EUR|USD|GBP|CHF|JPY|CAD|AUD|INR"
_BLANKS = "[ \u00a0\u202f\u2009]*"
_BEFORE = rf"(?:[<>]=?|[≤≥])?{_BLANKS}[-+(]?(?:{_CURRENCY})?{_BLANKS}[-(]?"
_AFFIXES = re.compile(
    rf"(?P<limit>[<>]=?|[≤≥])?\s*(?P<first>[-+(]?)(?P<currency>{_CURRENCY})?\s*(?P<second>[-(]?)"
    r"\0(?P<closed>[-)]?)(?P<space>\s*)(?P<unit>.*?)(?P<last>\)?)"
)
# Any word that a space sets off may be a unit, but 12A and 3rd are no amounts.
_UNIT = re.compile(r"(?:[^\W\d_]|[%°‰/])[\w/·*^.%°-]{0,14}")
_KNOWN_UNIT = re.compile(
    rf"{_CURRENCY}|‰|°[CF]?|[℃℉円元個人歳]|kr|zł"
    r"|(?:[kMGTmµμuncdh]?(?:[gmlLsWVJNΩ]|Hz|Wh|Ah|Pa|mol|bar|cal|bps)|[kMGT]i?B|[mµμ]A|K[gm]|mmHg"
    r"|lbs?|oz|ft|in|mi|mph|kph|h|hrs?|mins?|sec|ppm|ppb|px|dB|rpm|bpm|ha|t|cc|hp|yrs?)"
    r"[23²³]?(?:/\w{1,4})?"
)
_NO_UNIT = re.compile(
    r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|o?ber|ember)?"
    r"\.?|[ap]\.?m\.?"
)
_LIST = r"[1-9][0-9]?(?:, ?[1-9][0-9]?)+"


def unsigned(decimal: str, thousands: str) -> str:
    """The pattern of a number's digits."""
    point = re.escape(decimal)
    ways = [rf"(?:[0-9]+{point}?[0-9]*|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"]
    if thousands:
        lakhs = r"(?:,[0-9]{2})*" if "," in thousands else ""
        ways.insert(0, rf"[1-9][0-9]{{0,2}}{lakhs}(?:[{thousands}][0-9]{{3}})+(?:{point}[0-9]*)?")
    return f"(?:{'|'.join(ways)})"


@dataclass(frozen=True)
class Readings:
    """For each text, its value and its form."""

    values: np.ndarray
    form_of: np.ndarray  # A position in `forms`.
    forms: list[Form]

    def give(self, which: np.ndarray, form: Form) -> None:
        if form not in self.forms:
            self.forms.append(form)
        self.form_of[which] = self.forms.index(form)


def read_notations(
    text: pa.Array, decimal: str, thousands: str, gap_words: Sequence[str]
) -> Readings:
    """`text` has no nulls and no blanks at its ends. `thousands` has the marks that may group."""
    found = Readings(np.full(len(text), np.nan), np.full(len(text), WORD, np.int32), [*BARE_FORMS])
    is_plain = matches(text, f"[-+]?{unsigned(decimal, '')}")
    found.values[is_plain] = floats(text.filter(is_plain), decimal)
    found.form_of[is_plain] = NUMBER
    if len(others := np.flatnonzero(~is_plain)):
        rest = in_ascii(text.take(others))
        _read_decorated(rest, others, decimal, thousands, found)
        _read_words(rest, others, gap_words, found)
    _mark_commas(text, decimal, found)
    return found


def in_ascii(text: pa.Array) -> pa.Array:
    """Rewrite digits, minus signs and exponents in their plain ASCII form."""
    is_odd = flags(pc.match_substring_regex(text, _NOT_ASCII))
    if is_odd.any():
        odd = (cell.translate(TO_ASCII).strip() for cell in text.filter(is_odd).to_pylist())
        plain = pa.array([re.sub("^–(?=.*[0-9])", "-", cell) for cell in odd], text.type)
        text = pc.replace_with_mask(text, pa.array(is_odd), plain)
    fortrans = r"^([-+]?[0-9]*\.[0-9]+)[dD]([-+][0-9]+)$"
    if pc.any(pc.match_substring_regex(text, fortrans)).as_py():
        return pc.replace_substring_regex(text, fortrans, r"\1e\2")
    return text


def split_affixes(text: pa.Array, digits: str) -> tuple[np.ndarray, pa.Array, pa.Array]:
    """Return the positions of cells with `digits`, the digits, and both affixes joined by NUL."""
    pattern = f"^(?P<before>{_BEFORE})(?P<digits>{digits})(?P<after>(?:[^0-9.,].{{0,18}})?)$"
    where = np.flatnonzero(flags(pc.match_substring_regex(text, pattern)))
    before, found, after = pc.extract_regex(text.take(where), pattern).flatten()
    return where, found, pc.binary_join_element_wise(before, after, pa.scalar("\0", before.type))


@lru_cache(maxsize=4096)
def meaning_of(affixes: str) -> tuple[float, Form]:
    """The sign and the form of a number with these around it."""
    if not (found := _AFFIXES.fullmatch(affixes)):
        return np.nan, Form(WORD)
    signs = "".join(found.group("first", "second", "closed", "last"))
    unit, is_set_off = found["unit"], bool(found["space"])
    is_unit = _KNOWN_UNIT.fullmatch(unit) or (
        is_set_off and _UNIT.fullmatch(unit) and not _NO_UNIT.fullmatch(unit)
    )
    if signs not in ("", "+", "-", "()") or (unit and (found["currency"] or not is_unit)):
        return np.nan, Form(WORD)
    if re.fullmatch("[a-z]{3,}s", unit) and not _KNOWN_UNIT.fullmatch(unit):
        unit = unit[:-1]  # 1 year, 2 years.
    mark = forms.ACCOUNTANTS if found["closed"] or found["last"] else 0
    if limit := found["limit"]:
        mark = forms.BELOW if limit[0] in "<≤" else forms.ABOVE
    return -1 if signs in ("-", "()") else 1, Form(NUMBER, unit or found["currency"] or "", mark)


def _read_decorated(
    text: pa.Array, at: np.ndarray, decimal: str, thousands: str, found: Readings
) -> None:
    where, digits, affixes = split_affixes(text, unsigned(decimal, thousands))
    if not len(where):
        return
    coded = affixes.dictionary_encode()
    signs, own = zip(*map(meaning_of, coded.dictionary.to_pylist()), strict=True)
    is_doubtful = matches(digits, rf"[0-9]+[{',' if decimal == '.' else '.'}][0-9]{{3}}")
    if thousands:
        digits = pc.replace_substring_regex(digits, f"[{thousands}]", "")
    codes = coded.indices.to_numpy()
    values = floats(digits, decimal) * np.array(signs)[codes]
    is_below = np.array([form.mark == forms.BELOW for form in own])[codes]
    found.values[at[where]] = np.where(is_below & (values > 0), values / 2, values)

    positions = {form: position for position, form in enumerate(found.forms)}
    doubtful = [f._replace(mark=f.mark or forms.GROUPED) if f.kind == NUMBER else f for f in own]
    of_code = np.array([positions.setdefault(f, len(positions)) for f in (*own, *doubtful)])
    found.forms[:] = positions
    found.form_of[at[where]] = of_code[codes + len(own) * is_doubtful]


def _read_words(text: pa.Array, at: np.ndarray, gap_words: Sequence[str], found: Readings) -> None:
    infinities = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
    infinities |= {f"{word}inity": value for word, value in infinities.items()}
    meanings = {word: (NUMBER, value) for word, value in infinities.items()}
    meanings |= {"true": (forms.TRUTH, 1), "false": (forms.TRUTH, 0)}
    named = [word.translate(TO_ASCII).lower().replace(" ", "") for word in gap_words]
    for words, kind in [
        (LIKELY_GAP_WORDS, forms.LIKELY_GAP),
        (SPREADSHEET_ERRORS, forms.ERROR),
        ([*GAP_WORDS, *named], forms.GAP),
        ([""], forms.EMPTY),
    ]:
        meanings |= dict.fromkeys(words, (kind, np.nan))
    lower = pc.utf8_lower(text)
    index = pc.index_in(lower, pa.array(meanings, text.type))
    if named:  # So that --na='<0.5' takes '< 0.5' too.
        close = pc.replace_substring(lower, " ", "")
        close = pc.if_else(pc.is_in(close, pa.array(named, text.type)), close, None)
        index = pc.coalesce(pc.index_in(close, pa.array(meanings, text.type)), index)
    known, index = at[flags(index.is_valid())], index.drop_null().to_numpy()
    kinds, values = map(np.array, zip(*meanings.values(), strict=True))
    found.form_of[known], found.values[known] = kinds[index], values[index]


def _mark_commas(text: pa.Array, decimal: str, found: Readings) -> None:
    """1,2 may list the answers that someone chose. 1,25 and 0,5 show that it is a fraction."""
    if not len(where := np.flatnonzero(flags(pc.match_substring(text, ",")))):
        return
    may_list = matches(text.take(where), _LIST)
    if decimal == ",":
        fractions = where[~may_list]
        found.give(fractions[found.form_of[fractions] == NUMBER], Form(NUMBER, "", forms.FRACTION))
    for at, cell in zip(where[may_list], text.take(where[may_list]).to_pylist(), strict=True):
        kind, mark = found.forms[found.form_of[at]].kind, _mark_of_list(cell)
        if kind == NUMBER or (kind == WORD and mark == forms.CHOICES):
            found.give(at, Form(kind, "", mark))


def _mark_of_list(cell: str) -> int:
    items = [int(item) for item in cell.split(",")]
    if all(a < b for a, b in pairwise(items)) and (len(items) > 2 or items[1] <= 20):
        return 0 if items[1:] == [5] else forms.CHOICES  # Halves are common.
    return 0 if max(items) < 10 and len(set(items)) == len(items) else forms.FRACTION


def floats(text: pa.Array, decimal: str) -> np.ndarray:
    """Parse plain numbers, written with this decimal mark, as float64."""
    text = text if decimal == "." else pc.replace_substring(text, decimal, ".")
    return text.cast(pa.float64()).to_numpy()


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Whether each text matches as a whole."""
    return flags(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def flags(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False, writable=True)
