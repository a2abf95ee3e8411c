"""The memory of a search. The data's shape decides it, so that no budget changes a result."""

from nanscale import thresholds
from nanscale.engines.contract import ALWAYS_ALLOWED_BYTES
from nanscale.engines.run import Run
from nanscale.engines.selection import local_engine
from nanscale.errors import readable_bytes
from nanscale.models.level_axes import has_many_levels
from nanscale.models.schema import Schema

_COPIES = 6  # Of the sample as float64 points: prepared, embedded, filled, winsorised and so on.


def search_bytes(n_rows: int, schema: Schema) -> int:
    """Estimate the peak memory of a search on a sample of these columns."""
    n_level_axes = thresholds.LOW_RANK_MAX if has_many_levels(schema) else schema.first_levels[-1]
    return int(_COPIES * 8 * n_rows * max(len(schema), len(schema.numbers) + n_level_axes))


def notify_if_over_budget(n_bytes: int, run: Run) -> None:
    """Give a notice if even one search at a time will not stay within `memory`."""
    with local_engine() as engine:
        if n_bytes > engine.memory + ALWAYS_ALLOWED_BYTES:
            run.notify(
                f"The search on the sample needs about {readable_bytes(n_bytes)}, which is more "
                "than `memory` (--memory). Fewer `features` (--features) need less, above all "
                "fewer categories with many levels."
            )
