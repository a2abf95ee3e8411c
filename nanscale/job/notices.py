"""Gather a command's notices for its summary, and log each as it comes."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any

from sklearn.exceptions import ConvergenceWarning

from nanscale.errors import Notice


@contextlib.contextmanager
def collecting_notices() -> Iterator[list[str]]:
    """A list that fills with the block's notices, each once."""
    notices: list[str] = []
    show_other = warnings.showwarning

    def show(message: Any, category: Any, *place: Any) -> None:
        if not issubclass(category, Notice | ConvergenceWarning):
            show_other(message, category, *place)
        elif str(message) not in notices:
            notices.append(str(message))
            logging.getLogger("nanscale").warning("Notice: %s", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", Notice)
        warnings.simplefilter("always", ConvergenceWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield notices
