"""The usual answer scales, whose words have an order."""

import re
from collections.abc import Collection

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
    return None
