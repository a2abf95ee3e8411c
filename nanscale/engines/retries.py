"""Read again after a fault that may pass, such as a dropped connection or a throttled request."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")

SECONDS_BETWEEN_TRIES = (0.2, 1.0, 4.0, 10.0)
_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
_NETWORK_LIBRARIES = ("aiohttp", "aiobotocore", "botocore", "azure", "gcsfs", "requests")
_log = logging.getLogger("nanscale")


def patiently(read: Callable[[], Value]) -> Value:
    """`read()`. A fault of the storage that outlasts all tries is an OSError with its cause."""
    pauses = list(SECONDS_BETWEEN_TRIES)
    while True:
        try:
            return read()
        except Exception as error:
            if not _may_pass(error):
                raise
            cause = f"{type(error).__name__}: {error}"
            if not pauses:
                n_tries = len(SECONDS_BETWEEN_TRIES) + 1
                raise OSError(f"Reading the input failed {n_tries} times. {cause}") from error
            _log.warning("Reading failed, and is tried again in %g s. %s", pauses[0], cause)
        time.sleep(pauses.pop(0))


def _may_pass(error: Exception) -> bool:
    if isinstance(error, OSError):
        return not isinstance(error, _LASTING)
    return type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES
