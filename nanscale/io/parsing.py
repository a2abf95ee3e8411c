"""What stands for a gap, and the options that override guesses about a text file."""

import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from nanscale.errors import InputError

GAP_WORDS = ("", "na", "n/a", "nan", "-nan", "null", "?", ".", "#n/a", "#na", "n.a.", "<na>", "\\n")
# Gaps among numbers only, and with a notice: some write 0 so.
LIKELY_GAP_WORDS = ("none", "missing", "-", "--", "–", "—", "..", "...", ":")

# Gaps, with a notice. English, then German, French, Spanish, Italian, Portuguese, Dutch, the Nordic
# languages, Polish, Czech, Hungarian, Turkish and Russian; then those of other programs.
SPREADSHEET_ERRORS = tuple(
    """#div/0! #value! #ref! #name? #num! #null! #spill! #calc! #getting_data
    #nv #wert! #bezug! #zahl!  #valeur! #nom? #nombre! #nul!
    #¡div/0! #¡valor! #¡ref! #¿nombre? #¡num! #¡nulo! #n/d  #valore! #rif! #nome? #nullo!
    #valor! #núm! #nulo!  #deel/0! #waarde! #verw! #naam? #getal! #leeg! #n/b
    #division/0! #värdefel! #referens! #namn? #ogiltigt! #saknas! #værdi! #reference! #navn? #i/t
    #verdi! #jako/0! #arvo! #viittaus! #nimi? #luku! #puuttuu!
    #dziel/0! #arg! #adr! #nazwa? #liczba! #n/d!  #dělení_nulou! #hodnota! #odkaz! #název? #číslo!
    #není_k_dispozici  #zéróosztó! #érték! #hiv! #név? #szám! #hiányzik
    #sayi/0! #değer! #baş! #ad? #sayi! #yok  #дел/0! #знач! #ссылка! #имя? #число! #пусто! #н/д
    #error! #error""".split()  # noqa: SIM905
    + [f"err:{number}" for number in range(501, 541)]
    + ["#" * length for length in range(3, 32)]  # A cell that was too narrow for its number.
)


@dataclass(frozen=True)
class Parsing:
    """None leaves a matter to the reader."""

    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None  # Empty for none.
    encoding: str | None = None
    header: int | str | None = None  # A line, from 1, or "none".
    sheet: str | int | None = None

    @classmethod
    def of(cls, **options: Any) -> "Parsing":
        """Check the user's parsing options. "auto" becomes None."""
        given = {name: value for name, value in options.items() if value not in (None, "auto")}
        for name in ("sep", "decimal", "thousands", "encoding"):
            if not isinstance(given.get(name, ""), str):
                raise InputError(f"`{name}` must be a text, not {given[name]!r}.")
        if "header" in given:
            given["header"] = _header(given["header"])
        if (thousands := given.get("thousands")) is not None:
            given["thousands"] = {"none": "", "space": " "}.get(thousands, thousands)
        parsing = cls(**given)
        if parsing.decimal not in (None, ".", ","):
            raise InputError(f"`decimal` (--decimal) must be . or , and not {parsing.decimal!r}.")
        if parsing.thousands not in (None, "", *",. '_\u00a0\u202f\u2019"):
            raise InputError(
                f"`thousands` (--thousands) must be one of , . ' _ space none, not {thousands!r}."
            )
        if parsing.decimal and parsing.decimal == parsing.thousands:
            raise InputError("`decimal` and `thousands` are the same mark. Change one of them.")
        return parsing


@dataclass(frozen=True)
class GapMarkers:
    """The numbers and the words among `na_values`."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()

    @classmethod
    def of(cls, items: Iterable[Any]) -> "GapMarkers":
        values, words = [], []
        for item in items:
            try:
                values.append(float(item))
            except (TypeError, ValueError) as error:
                if not isinstance(item, str):
                    raise InputError(
                        f"na_values must be numbers or words, not {item!r}."
                    ) from error
                words.append(item)
        return cls(tuple(values), tuple(words))


def _header(value: Any) -> int | str:
    if str(value).lower() == "none":
        return "none"
    if isinstance(value, numbers.Integral | str) and str(value).isdecimal() and int(value) > 0:
        return int(value)
    raise InputError(
        f'`header` (--header) must be the line with the names, from 1, or "none", not {value!r}.'
    )
