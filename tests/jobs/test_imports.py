"""A job starts without scikit-learn, which is slow to import."""

import subprocess
import sys

import pytest

JOBS = """
import sys
import nanscale as ns
from nanscale.cli import main

for command in ("analyze", "cluster"):
    assert main([command, "t.csv", "-o", command, "--k", "2:4"]) == 0
    assert main([command, "t.csv", "-o", f"{command}-again", "--start-from", command]) == 0
    assert main(["predict", command, "t.csv", "-o", f"{command}-predicted"]) == 0
result = ns.analyze("t.csv", k=3, method="mixture")
result.save("saved")
ns.load("saved").predict("t.csv")
assert "sklearn" not in sys.modules

assert (result.model.predict(result.scaler.transform("t.csv")) == result.labels).all()
assert "sklearn" in sys.modules
"""


@pytest.mark.slow
def test_only_the_estimators_of_a_result_import_scikit_learn(frame):
    done = subprocess.run([sys.executable, "-c", JOBS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
