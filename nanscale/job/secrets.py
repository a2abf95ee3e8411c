"""Keep credentials out of messages, also those that a storage library has worded."""

import contextlib
import logging
import re
import traceback
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nanscale.errors import InputError

_SECRET_OPTION = re.compile(r"key|secret|token|password|credential|auth|connection_string", re.I)
_SECRET_IN_URL = re.compile(r"://[^/:@]*:([^/]+)@|://[^?]*\?(.*=.+)")
_SHORTEST = 4  # Hiding less would garble the message.


@contextlib.contextmanager
def hiding(storage_options: Mapping[str, Any], urls: Iterable[str]) -> Iterator[None]:
    """Blot the secrets among these out of the block's log lines, and of its error."""
    in_urls = (part for url in urls for parts in _SECRET_IN_URL.findall(url) for part in parts)
    found = {secret.strip() for secret in (*_among(storage_options), *in_urls)}
    secrets = sorted((secret for secret in found if len(secret) >= _SHORTEST), key=len)

    def hide(text: str) -> str:
        for secret in reversed(secrets):
            text = text.replace(secret, "***")
        return text

    def hide_in_record(record: logging.LogRecord) -> bool:
        record.msg, record.args = hide(record.getMessage()), ()
        return True

    log = logging.getLogger("nanscale")
    log.addFilter(hide_in_record)
    try:
        yield
    except Exception as error:
        if hide(text := "".join(traceback.format_exception(error))) == text:
            raise
        if isinstance(error, InputError):
            raise InputError(hide(str(error))) from None
        raise RuntimeError(hide(text)) from None
    finally:
        log.removeFilter(hide_in_record)


def _among(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _among(value)
        elif isinstance(value, str) and _SECRET_OPTION.search(name):
            yield value
