"""The tutorial's steps run in their order, and print what it shows."""

import re
import shlex
from pathlib import Path

import pytest

import nanscale as ns
from nanscale.cli import main

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_it_leads_from_a_csv_file_to_named_segments(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", PAGE.read_text(), re.S | re.M):
        if language == "python":
            exec(compile(block, PAGE.name, "exec"), names)
        elif language == "sh":
            assert main(shlex.split(block.replace("\\\n", ""))[1:]) == 0
        else:
            printed = " ".join(capsys.readouterr().out.split())
            for line in block.splitlines():  # Figures move a little when the method improves.
                pattern = re.sub(r"\d+(\\\.\d+)?", r"[\\d.]+", re.escape(" ".join(line.split())))
                assert re.search(pattern, printed), line
    joined = names["joined"]
    assert joined["customer"].tolist() == names["table"]["customer"].tolist()
    assert ns.metrics.adjusted_rand_index(names["kind"], joined["cluster"].to_numpy()) > 0.95
    assert joined.groupby("name")["spend"].median().idxmax() == "big spenders"
    assert ns.load("four").k == 4
    assert "big spenders" in Path("segments/report.html").read_text()
    assert Path("segments/profile.xlsx").exists()
