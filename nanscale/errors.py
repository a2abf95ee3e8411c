"""What nanscale raises and warns with."""

import difflib
import numbers
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """The input or the options are at fault. The message names the cause and the remedy.

    Examples
    --------
    >>> import nanscale as ns
    >>> try:
    ...     ns.KMeans(0).fit([[1.0], [2.0]])
    ... except ns.InputError as error:
    ...     print(error)
    n_clusters must be a whole number of at least 1, not 0.
    """


class NoRows(InputError):
    """The input has no rows. With `--min-rows`, the gate reports this."""


class Notice(UserWarning):
    """Something about the data or the result that its user should know.

    Examples
    --------
    >>> import nanscale as ns
    >>> with warnings.catch_warnings(record=True, action="always", category=ns.Notice) as seen:
    ...     model = ns.KMeans(1).fit([[1.0, float("nan")], [2.0, float("nan")]])
    >>> seen[0].category.__name__
    'Notice'
    """


def warn(message: str, category: type[Warning] = Notice) -> None:
    """Issue a warning from the first frame outside the package. See also `Run.notify`."""
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message: quoted, and cut short."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among the `known`, with the nearest match."""
    known = list(known)
    hint = f"Did you mean {near!r}? " if (near := _nearest(str(name), known, 0.6)) else ""
    return InputError(f"There is no {kind} {name!r}. {hint}Choose from {listed(known, 16)}.")


def about_absent(absent: Iterable[str], unused: Iterable[str]) -> str:
    """The notice for columns of a fit that new rows lack, and that they may have misspelt."""
    absent, unused = list(absent), list(unused)
    notice = f"The input lacks the columns {listed(absent, 30)}, so they are all gaps."
    for name in absent[:30]:
        if near := _nearest(name, unused, 0.8):
            return f"{notice} Check the spelling: {near!r} is not {name!r}."
    return notice


def _nearest(name: str, others: Iterable[str], least_likeness: float) -> str | None:
    by_lower_case = {other.lower().strip(): other for other in others}
    near = difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=least_likeness)
    return by_lower_case[near[0]] if near else None


def check_choice(option: str, value: object, choices: Iterable[str]) -> None:
    """Refuse anything but one of the names."""
    if not (isinstance(value, str) and value in choices):
        raise unknown(f"{option} option", value, choices)


def check_number(name: str, value: object, least: float, most: float = sys.float_info.max) -> None:
    """Refuse anything but a number in this range."""
    if not (isinstance(value, numbers.Real) and least <= float(value) <= most):
        limits = (
            f"from {least:g} to {most:g}" if most < sys.float_info.max else f"of at least {least:g}"
        )
        raise InputError(f"{name} must be a number {limits}, not {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def readable_bytes(n_bytes: float) -> str:
    """A size in the units that `memory` takes."""
    for unit in ("B", "kB", "MB", "GB"):
        if n_bytes < 1000:
            return f"{n_bytes:.3g} {unit}"
        n_bytes /= 1000
    return f"{n_bytes:,.1f} TB"
