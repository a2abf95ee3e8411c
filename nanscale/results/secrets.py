"""Keep credentials out of messages, also those that a storage library has worded."""

import contextlib
import logging
import re
import traceback
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from nanscale.errors import InputError
from nanscale.io.readers.secrets import without_secrets

_SECRET_OPTION = re.compile(r"key|secret|token|password|credential|auth|connection_string", re.I)


@contextlib.contextmanager
def redacting_secrets(storage_options: Mapping[str, Any]) -> Iterator[None]:
    """Remove secret options and URL credentials from the block's log lines and from its error."""
    hide = partial(without_secrets, options=list(_secret_values(storage_options)))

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


def _secret_values(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secret_values(value)
        elif isinstance(value, str) and _SECRET_OPTION.search(name):
            yield value.strip()  # A message would show a line break escaped.
