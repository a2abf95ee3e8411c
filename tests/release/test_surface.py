"""A program written against commit 5763d45 or a13e246 keeps working."""

import json

import pytest

from nanscale.cli import main
from tests.release import surface
from tests.release.cases import FORMAT_2, HERE
from tests.release.pin import labels_of
from tests.release.pin_format_2 import checksum_of_sampled_labels


def pinned(name):
    """The entries of both releases, as pairs."""
    files = [folder / f"{name}.json" for folder in (HERE, FORMAT_2)]
    return [pair for f in files if f.exists() for pair in json.loads(f.read_text()).items()]


def test_every_call_still_binds_and_means_the_same():
    signatures = surface.signatures()
    for name, released in pinned("signatures"):
        now = signatures[name]
        by_position = [p for p in released if p[1].startswith("POSITIONAL")]
        assert now[: len(by_position)] == by_position, name
        assert [p for p in released if p not in now] == [], name
        added = [p for p in now if p not in released and not p[1].startswith("VAR")]
        assert [p for p in added if p[2] is None] == [], f"{name} needs a new argument"


@pytest.mark.slow
def test_the_objects_keep_their_attributes():
    attributes = surface.attributes()
    for name, released in pinned("attributes"):
        assert set(released) <= set(attributes[name]), name


@pytest.mark.parametrize(("command", "released"), pinned("flags"))
def test_the_commands_keep_their_flags(command, released):
    assert set(released) <= set(surface.flags(command))


@pytest.mark.parametrize("key", dict(pinned("job_keys"))["keys"])
def test_job_files_keep_their_keys(key, tmp_path, capsys):
    (tmp_path / "job.toml").write_text(f"{key} = 0.5\nno-such-key = 1\n")
    assert main(["run", str(tmp_path / "job.toml")]) == 2
    assert f") {key!r}." not in capsys.readouterr().err  # As the message for an unknown key has it.


@pytest.mark.slow
@pytest.mark.parametrize("options", dict(pinned("labels")))
def test_cluster_gives_the_labels_that_it_gave(options):
    assert labels_of(options) == dict(pinned("labels"))[options]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "released"), pinned("checksums"))
def test_cluster_gives_those_labels_from_a_sample_too(options, released):
    assert checksum_of_sampled_labels(options) == released
