"""Open data, and keep what nanscale says about it."""

import re
import warnings

import nanscale as ns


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
