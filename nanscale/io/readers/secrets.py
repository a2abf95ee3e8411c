"""Keep passwords, signatures and storage options out of what nanscale says."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from nanscale.errors import InputError

_USER = re.compile(r"(?<=://)([^/\s:]*:(?![0-9]+/)\S*|[^/\s]*)@")  # A password may hold slashes.
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*=[^\s'\"]*")
_PASSWORD = re.compile(  # In a URL, or in a connection string such as "host=db password=…".
    r"(://[^/\s:@]*:(?![0-9]+/))[^\s'\"]+(?=@)|(\b(?:password|pwd)=)(?:'[^']*'|[^\s'\"]+)", re.I
)
HIDDEN_PASSWORD = "<password>"
_SHORTEST_SECRET = 4  # Hiding shorter values would garble every word that holds them.


def without_secrets(text: str, options: Any = None) -> str:
    """`text` without the users, passwords and queries of its URLs, or any value in `options`."""
    text = without_passwords(_QUERY.sub(r"\1", _USER.sub("", text)))
    for value in sorted(_texts(options), key=len, reverse=True):
        if len(value) >= _SHORTEST_SECRET:
            text = text.replace(value, "***")
    return text


def without_passwords(text: str) -> str:
    """`text` with a mark in the place of each password. All else stays, as SQL needs."""
    return _PASSWORD.sub(lambda found: (found[1] or found[2]) + HIDDEN_PASSWORD, text)


def secrets_in(url: str) -> list[str]:
    """The parts of its user and password, which a library may repeat outside the URL."""
    return [part for user in _USER.findall(url) for part in re.split("[:/]", user)]


@contextlib.contextmanager
def reporting(fault: str, remedy: str, options: Any = None) -> Iterator[None]:
    """Turn what a file system or a parser raises into an `InputError` that is safe to show.

    They share no base class. The cause is cut off, because a traceback would print it whole.
    """
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # Rust's.
            raise
        cause = without_secrets(str(error), options).strip().rstrip(".") or type(error).__name__
        raise InputError(f"{fault} ({' '.join(cause.split())[:300]}). {remedy}") from None


def _texts(options: Any) -> list[str]:
    if isinstance(options, Mapping):
        options = list(options.values())
    if isinstance(options, list | tuple):
        return [text for value in options for text in _texts(value)]
    return [options] if isinstance(options, str) else []
