"""What `nanscale convert` does."""

import json
from collections.abc import Sequence

from nanscale.analysis.opening import open_input
from nanscale.analysis.options import InputOptions
from nanscale.cli.flags import RunFlags
from nanscale.cli.inspection import facts_of
from nanscale.engines.run import Run, log_notice
from nanscale.errors import InputError
from nanscale.io.data import write_table
from nanscale.io.readers.secrets import without_secrets
from nanscale.io.writers.stores import store_to_replace


def convert(inputs: Sequence[str], options: InputOptions, flags: RunFlags) -> None:
    """Keep the numeric features, and any weights, as a Zarr store."""
    if options.categories:
        raise InputError("A converted store holds numbers alone. Give --categories to `analyze`.")
    if flags.labels_to or flags.labels_table:
        raise InputError("`convert` makes no labels. Give --labels-to to `analyze` or `predict`.")
    storage_options = flags.storage_options()
    earlier = store_to_replace(flags.output, storage_options, flags.overwrite, inputs)
    with flags.started_engine(), Run(log_notice) as run:
        table = open_input(inputs, options, storage_options, run)
        if earlier is not None:
            earlier.filesystem.rm(earlier.path, recursive=True)
        write_table(table, flags.output, storage_options)
    facts, output = facts_of(table), without_secrets(flags.output)
    if flags.json:
        print(json.dumps(facts | {"output": output, "notices": run.notices}, indent=2))
    else:
        print(f"{facts['n_rows']:,} rows of {len(table.names):,} features are in {output}")
