"""The usual answer scales, and ranges of numbers, whose words have an order."""

import math
import re
from collections.abc import Collection
from itertools import pairwise

_NEUTRAL = "neutral|neither|undecided|neither {0} nor {1}|neither {1} nor {0}|neither {1} or {0}"
_DEGREES = (  # From the middle outwards.
    "slightly |a little |mildly ",
    "somewhat |fairly |rather |moderately |mostly |partly |tend to ",
    "|quite ",
    "very |strongly |highly ",
    "extremely |completely |totally ",
)
_OPPOSITES = [
    ("disagree", "agree"),
    ("dissatisfied", "satisfied"),
    ("unsatisfied", "satisfied"),
    ("unlikely", "likely"),
    ("unimportant", "important"),
    ("unhappy", "happy"),
    ("difficult", "easy"),
    ("negative", "positive"),
    ("disapprove", "approve"),
    ("oppose", "support"),
]


def _two_sided(low: str, high: str) -> list[str]:
    def side(word: str) -> list[str]:
        return [
            f"({degree}){word}|{word} ({degree.replace(' |', '|').strip()})" for degree in _DEGREES
        ]

    return [*reversed(side(low)), _NEUTRAL.format(low, high), *side(high)]


# Each scale has a pattern for each of its steps, from the lowest.
_SCALES = [
    *(_two_sided(*pair) for pair in _OPPOSITES),
    *(
        steps.split(", ")
        for steps in [
            "never, almost never|hardly ever|very rarely, rarely|seldom, occasionally, sometimes, "
            "about half the time, often|frequently, very often|very frequently, "
            "usually|most of the time, almost always, always|all the time",
            "never, yearly|annually, quarterly, monthly, weekly, daily, hourly",
            "none|no, very low|v ?low, low, medium|med|mid|middle|moderate|normal|average, high, "
            "very high|v ?high, extreme|critical",
            "terrible|awful, very (poor|bad), poor|bad, below average, fair, "
            "average|ok|okay|neutral|satisfactory, above average, good, very good|v ?good, great, "
            "excellent, outstanding",
            "none|absent|normal, minimal, slight, mild, moderate, severe, very severe, "
            "profound|extreme",
            "not at all( \\w+)?, not (very|so) \\w+, (slightly|a little)( \\w+)?, "
            "somewhat( \\w+)?, "
            "moderately( \\w+)?, quite( a bit| \\w+)?, very( \\w+)?|a lot, "
            "extremely( \\w+)?|a great deal",
            "much worse, worse, (somewhat|slightly) worse, (about )?(the )?same|no change, "
            "(somewhat|slightly) better, better, much better",
            "definitely not, probably not, maybe|possibly|unsure, probably( yes)?, "
            "definitely( yes)?",
            "tiny|very small|extra small, small, medium|med, large|big, "
            "very large|extra large|huge",
            "xxs, xs, s, m, l, xl, xxl",
            "beginner|novice, intermediate, advanced, expert",
        ]
    ),
]

_END = r"[$€£]? ?([0-9]{1,15}(?:\.[0-9]+)?)"
_UNIT = r"(?: ?[a-z%$€£]+)?"
_BETWEEN = re.compile(rf"[\[(]?{_END}{_UNIT} ?(?:-|–|to|, | ) ?{_END}{_UNIT}[\])]?")
_BELOW = re.compile(
    rf"(?:<=?|≤|under|below|less(?: than)?|up to) ?{_END}{_UNIT}"
    rf"|{_END}{_UNIT} (?:or|and) (?:less|fewer|under|below|younger)"
)
_ABOVE = re.compile(
    rf"(?:>=?|≥|over|above|more(?: than)?) ?{_END}{_UNIT}"
    rf"|{_END}{_UNIT} ?(?:\+|plus|(?:or|and) (?:more|over|above|older|up)){_UNIT}"
)


def in_scale_order(keys: Collection[str]) -> list[str] | None:
    """The keys from the lowest to the highest, if each is another step of one scale."""
    words = {key: re.sub(r"[\s_-]+", " ", key) for key in keys}
    if all(len(word) == 1 for word in words.values()):  # Single letters may stand for anything.
        return None
    for scale in _SCALES:
        steps = {}
        for key, word in words.items():
            step = next((at for at, step in enumerate(scale) if re.fullmatch(step, word)), None)
            if step is None or step in steps:
                break
            steps[step] = key
        else:
            return [steps[step] for step in sorted(steps)]
    return _in_order_of_ranges(keys)


def _in_order_of_ranges(keys: Collection[str]) -> list[str] | None:
    """Such as "under 18", "18-64" and "65+", if none overlap."""
    spans = {key: span for key in keys if (span := _span(key))}
    ordered = sorted(spans, key=spans.__getitem__)
    are_apart = all(spans[low][1] <= spans[high][0] for low, high in pairwise(ordered))
    has_range = any(low < high for low, high in spans.values())
    return ordered if len(spans) == len(keys) and has_range and are_apart else None


def _span(key: str) -> tuple[float, float] | None:
    text = re.sub(r"(?<=[0-9]),(?=[0-9]{3})", "", key.replace("_", " "))
    if found := _BETWEEN.fullmatch(text):
        low, high = map(float, found.groups())
        return (low, high) if low < high else None
    if found := _BELOW.fullmatch(text):
        return -math.inf, float(found[1] or found[2])
    if found := _ABOVE.fullmatch(text):
        return float(found[1] or found[2]), math.inf
    return (float(text), float(text)) if text.isdecimal() else None
