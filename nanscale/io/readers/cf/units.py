"""Whether two spellings are one unit. Nothing is converted."""

import re
from collections import Counter

_SYNONYMS = {
    "K": r"k|kelvins?|deg(rees?)?_?(k|kelvin)",
    "degC": r"°?c|celsius|deg(rees?)?_?(c|celsius)",
    "degree": r"deg(rees?)?(_?(n|north|e|east))?",
    "m": r"met(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "km": r"kilomet(er|re)s?",
    "s": r"sec|seconds?",
    "h": r"hr|hours?",
    "d": r"days?",
    "hPa": r"mb|mbar|millibars?",
    "%": r"percent",
}


def is_same_unit(first: str, second: str) -> bool:
    """`m/s`, `m s-1` and `metres s**-1` are one, and so are `K` and `kelvin`."""
    return _powers(first) == _powers(second)


def _powers(unit: str) -> object:
    if " since " in unit:
        return unit.split()
    unit = re.sub(r"(?i)\b(deg|degrees?) ", r"\1_", re.sub(r"\*\*|\^", "", unit))
    powers: Counter[str] = Counter()
    for at, part in enumerate(re.split(r"/| per ", unit)):
        for factor in re.split(r"[\s*]+|\.(?!\d)", part):
            found = re.fullmatch(r"(\D+?)([-+]?\d+)", factor)
            name, power = (found[1], int(found[2])) if found else (factor, 1)
            names = (key for key, words in _SYNONYMS.items() if re.fullmatch(words, name, re.I))
            powers[next(names, name)] += -power if at else power
    return {name: power for name, power in powers.items() if power and name not in ("", "1")}
