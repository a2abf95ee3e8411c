"""A `cached_property` that threads can compute at once, each for an object of its own."""

import contextlib
import functools
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """In Python 3.11 all objects of a class share one lock, so their threads take turns."""

        def __init__(self, function):
            super().__init__(function)
            self.lock = contextlib.nullcontext()
