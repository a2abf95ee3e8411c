"""Try again after a fault that may pass, such as a dropped connection or a throttled request."""

import errno
import logging
import time
from collections.abc import Callable
from typing import TypeVar

from nanscale.errors import InputError

Value = TypeVar("Value")

SECONDS_BETWEEN_TRIES = (0.2, 1.0, 4.0, 10.0)
_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)
# The first two are how decoders report damage.
_LASTING_NUMBERS = (None, errno.EINVAL, errno.EEXIST, errno.EROFS)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_HTTP_BUSY = (408, 429)
_NETWORK_LIBRARIES = ("aiohttp", "aiobotocore", "botocore", "azure", "gcsfs", "requests")
_log = logging.getLogger("nanscale")


class StorageFault(OSError):
    """One that has outlasted all tries."""


def retry(attempt: Callable[[], Value], what: str = "Reading the input") -> Value:
    """`attempt()`, which must be safe to repeat. `what` names it in messages."""
    pauses = list(SECONDS_BETWEEN_TRIES)
    while True:
        try:
            return attempt()
        except Exception as error:
            if not _may_pass(error):
                raise
            cause = str(error) if isinstance(error, InputError) else repr(error)
            if not pauses:
                n_tries = len(SECONDS_BETWEEN_TRIES) + 1
                raise StorageFault(f"{what} failed {n_tries} times. {cause}") from error
            _log.warning("%s failed, and is tried again in %g s. %s", what, pauses[0], cause)
        time.sleep(pauses.pop(0))


def _may_pass(error: BaseException | None) -> bool:
    if isinstance(error, InputError):  # A reader's account of a fault, which names the place.
        return _may_pass(error.__context__)
    if type(error).__module__.partition(".")[0] in _NETWORK_LIBRARIES:
        if type(error).__name__ == "ParamValidationError":  # Such as a bucket's invalid name.
            return False
        status = getattr(error, "status", None)
        return not isinstance(status, int) or status >= 500 or status in _HTTP_BUSY
    if isinstance(error, ConnectionError | TimeoutError):
        return True
    if not isinstance(error, OSError) or isinstance(error, _LASTING):
        return False
    return error.errno not in (*_LASTING_NUMBERS, *_NO_ROOM)
