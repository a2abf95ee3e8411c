"""Open data, and keep what nanscale says about it."""

import re
import warnings

import pandas as pd

import nanscale as ns
from nanscale.engines.run import Run
from nanscale.io.data import open_table, request_for, to_numpy


class Notices(list):
    def only(self, *patterns):
        """Each pattern matches a notice, and there is no other notice."""
        patterns = list(filter(None, patterns))
        for pattern in patterns:
            assert any(re.search(pattern, notice) for notice in self), (pattern, self)
        assert len(self) == len(patterns), self


def opened(source, **options):
    with warnings.catch_warnings(record=True, action="always", category=ns.Notice) as caught:
        data = ns.open(source, **options)
    return data, Notices(str(warning.message) for warning in caught)


def mixed(source, **options):
    """The table that `analyze` reads."""
    with warnings.catch_warnings(record=True, action="always", category=ns.Notice) as caught:
        table = open_table(source, request_for(**{"mixed": True, **options}), Run())
    return table, Notices(str(warning.message) for warning in caught)


def decoded(table):
    """The blocks' codes, as words again."""
    frame = pd.DataFrame(to_numpy(table), columns=table.names)
    for column in table.columns:
        if column.levels:
            frame[column.name] = frame[column.name].map(dict(enumerate(column.levels)))
    return frame


def carried(table):
    return pd.concat(table.text(), ignore_index=True)


def kinds(table):
    return {column.name: column.kind for column in table.input_columns}
