"""A program written against commit 5763d45 keeps working."""

import json

import pytest

from tests.release import surface
from tests.release.cases import HERE
from tests.release.pin import labels_of


def pinned(name):
    return json.loads((HERE / f"{name}.json").read_text())


def test_every_call_still_binds_and_means_the_same():
    signatures = surface.signatures()
    for name, released in pinned("signatures").items():
        now = signatures[name]
        by_position = [p for p in released if p[1].startswith("POSITIONAL")]
        assert now[: len(by_position)] == by_position, name
        assert [p for p in released if p not in now] == [], name
        added = [p for p in now if p not in released and not p[1].startswith("VAR")]
        assert [p for p in added if p[2] is None] == [], f"{name} needs a new argument"


@pytest.mark.slow
def test_the_objects_keep_their_attributes():
    attributes = surface.attributes()
    for name, released in pinned("attributes").items():
        assert set(released) <= set(attributes[name]), name


@pytest.mark.parametrize(("command", "released"), pinned("flags").items())
def test_the_commands_keep_their_flags(command, released):
    assert set(released) <= set(surface.flags(command))


@pytest.mark.slow
@pytest.mark.parametrize("options", pinned("labels"))
def test_cluster_gives_the_labels_that_it_gave(options):
    assert labels_of(options) == pinned("labels")[options]
