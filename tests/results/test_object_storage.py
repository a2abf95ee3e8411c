"""Result folders at URLs. tests/engines/test_faults.py has whole jobs on S3."""

import io
import logging

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import nanscale as ns
from nanscale.cli import main
from nanscale.engines import retries
from nanscale.results.folder import UNFINISHED
from nanscale.results.path import ResultPath
from nanscale.results.secrets import redacting_secrets
from tests import job_runs
from tests.jobs.faults.proxy import spoiling


def test_a_result_there_is_rerun_replaced_loaded_and_started_from(cluster, frame, s3, capsys):
    url, options = "s3://bucket/table", job_runs.storage_words(s3)
    path, words = ResultPath.at(url, s3), ["cluster", "t.csv", "--k=3", "-o", url, *options]
    assert cluster("t.csv") == main(words) == 0
    labels = job_runs.stored("out").labels
    written = pd.read_csv(io.BytesIO((path / "labels.csv").read_bytes()))
    assert_array_equal(written["cluster"], labels)
    assert_array_equal(ns.load(url, storage_options=s3).predict(frame), labels)
    assert main(["predict", url, "t.csv", "-o", "again", *options]) == 0
    assert_array_equal(job_runs.stored("again").labels, labels)

    assert "unchanged" not in capsys.readouterr().err
    assert main(words) == 0
    assert "unchanged" in capsys.readouterr().err
    (path / "notes.txt").write_text("mine")
    assert main([*words, "--start-from", url]) == 2
    assert main([*words, "--start-from", url, "--overwrite"]) == 0
    assert "drift" in (path / "summary.json").read_json()
    assert path.names() == sorted([*job_runs.summary("out")["files"], "notes.txt", "summary.json"])


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("s3://no-such-bucket/out", "cannot be written"),
        ("s3://bucket/theirs", "not a nanscale result"),
        ("s3://bucket/theirs/notes.txt", "not a nanscale result"),
        ("s3://bucket/their*", "cannot hold *"),
        ("s4://bucket/out", "is not available"),
    ],
)
def test_unfit_outputs_are_refused(frame, s3, capsys, url, message):
    bucket = ResultPath.at("s3://bucket", s3)
    (bucket / "theirs/notes.txt").write_text("mine")
    before = bucket.paths()
    assert job_runs.run("t.csv", url, "--overwrite", *job_runs.storage_words(s3)) == 2
    assert message in capsys.readouterr().err
    assert bucket.paths() == before
    assert not ResultPath.at("s3://no-such-bucket", s3).exists()


@pytest.mark.parametrize("fault", ["503", "cut reply"])
def test_saving_outlasts_faults_that_pass(frame, s3, monkeypatch, fault):
    """One request in nine is spoiled, so each kind of step meets the fault sooner or later."""
    monkeypatch.setattr(retries, "SECONDS_BETWEEN_TRIES", [0] * 12)
    with pytest.warns(ns.Notice):
        result = ns.analyze(frame, k=3)
    url = f"s3://bucket/spoiled-{len(fault)}"
    with spoiling(s3["endpoint_url"], fault, range(1, 10**6, 9)) as proxy:
        through = s3 | {"endpoint_url": f"http://127.0.0.1:{proxy.server_port}"}
        result.save(url, storage_options=through)
    assert_array_equal(ns.load(url, storage_options=s3).labels, result.labels)
    assert UNFINISHED not in ResultPath.at(url, s3).names()


def test_a_librarys_message_does_not_show_a_key(frame, s3, capsys, monkeypatch):
    """A key with a line break, as from a mounted file, is quoted in the HTTP library's error."""
    monkeypatch.setattr(retries, "SECONDS_BETWEEN_TRIES", [0])
    options = job_runs.storage_words(s3 | {"key": "key-for-tests\n"})
    assert job_runs.run("t.csv", "s3://bucket/out", *options) == 2
    assert "key-for-tests" not in capsys.readouterr().err


@pytest.mark.parametrize("kind", [ns.InputError, OSError])
def test_secrets_are_hidden_in_errors_and_log_lines(kind, caplog):
    def fail():
        options = {"client_kwargs": {"aws_secret_access_key": "first"}, "region": "north"}
        with redacting_secrets(options):
            text = "first at ftp://me:second@host/a?signature=third in north"
            logging.getLogger("nanscale").warning("Failed: %s", text)
            raise kind(text)

    with pytest.raises(Exception, match=r"\*\*\* at ftp://host/a in north") as caught:
        fail()
    assert isinstance(caught.value, ns.InputError) == (kind is ns.InputError)
    assert caught.value.__suppress_context__
    assert caplog.messages == ["Failed: *** at ftp://host/a in north"]
