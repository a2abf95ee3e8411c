"""How the words of a command line become lists and mappings."""

import re
from collections.abc import Sequence

from nanscale.errors import InputError

Names = list[str] | None
COMMA_LISTS = ("features", "exclude", "feature_dims", "na", "explain")


def key_values(words: Sequence[str], option: str) -> dict[str, str]:
    """KEY=VALUE words as a mapping. The error does not repeat them: they may be secret."""
    if not all("=" in word for word in words):
        raise InputError(f"{option} takes KEY=VALUE.")
    return dict(word.split("=", 1) for word in words)


def split_at_commas(words: Names) -> Names:
    """A list may be one word with commas. A name may escape its own as \\,."""
    if words is None:
        return None
    # Commas inside brackets belong to a grid's feature names, such as t[500, 1990].
    parts = (part for word in words for part in re.split(r"(?<!\\),(?![^\[]*\])", word))
    return [part.replace("\\,", ",").strip() for part in parts if part.strip()]
