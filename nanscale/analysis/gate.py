"""The gate, which stops a job on rows that are too few or have drifted too far.

The docstring of `Gate` is the command line's help, so this module imports nothing that is slow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nanscale.errors import InputError, check_count, check_number
from nanscale.results.drift.findings import causes, in_short


class GateStop(InputError):
    """The gate has stopped a job. `verdict` says why, as JSON data."""

    def __init__(self, verdict: Mapping[str, Any]) -> None:
        reasons = "".join(f"\n  {cause}" for cause in in_short(verdict["causes"]))
        remedy = "Check the input. If it is right, lower --min-rows."
        if verdict["stopped_by"] == "max_drift":
            remedy = "Check the input. If it is right, fit a new model, or raise --max-drift."
        super().__init__(f"The gate stopped the job, and nothing was written.{reasons}\n{remedy}")
        self.verdict = verdict


@dataclass(frozen=True, kw_only=True)
class Gate:
    """Tests that a job's rows must pass.

    Parameters
    ----------
    max_drift
        Exit with 3, and write nothing, if a column, the clusters' shares or the share of outliers
        has a population stability index above this, such as 0.5, and chance does not explain it.
    min_rows
        Exit with 3, and write nothing, if fewer rows than this have a value.
    """

    max_drift: float | None = None
    min_rows: int | None = None

    def check_limits(self, has_earlier: bool) -> None:
        """Refuse bad limits, before any work."""
        if self.min_rows is not None:
            check_count("--min-rows", self.min_rows)
        if self.max_drift is not None:
            check_number("--max-drift", self.max_drift, 0)
            if not has_earlier:
                raise InputError(
                    "--max-drift needs an earlier result to measure against. Add --start-from, or "
                    "label the rows with `nanscale predict`."
                )

    def check(
        self,
        n_rows: int,
        n_unlabelled: int = 0,
        drift: Mapping[str, Any] | None = None,
        notices: Sequence[str] = (),
    ) -> None:
        """Raise `GateStop` unless the rows pass. Without `drift`, only their number is tested."""
        found, n_usable = {}, n_rows - n_unlabelled
        if self.min_rows is not None and n_usable < self.min_rows:
            rows = f"row{'s' * (n_usable != 1)}{' with a value' * bool(n_unlabelled)}"
            found["min_rows"] = [f"{n_usable:,} {rows}, and --min-rows is {self.min_rows:,}"]
        if self.max_drift is not None and drift and (beyond := causes(drift, self.max_drift)):
            found["max_drift"] = beyond
        if found:
            verdict = {
                "stopped_by": next(iter(found)),
                "causes": [cause for each in found.values() for cause in each],
            }
            measured = {"n_rows": n_rows, "drift": drift, "notices": list(notices)}
            raise GateStop(verdict | vars(self) | measured)


OPEN = Gate()  # It stops nothing.
