"""What can be checked of deploy/ without Docker or Kubernetes. test_gateway.py runs a gateway."""

import io
import os
import re
import shlex
import subprocess
import tomllib

import kubernetes_validate
import numpy as np
import pandas as pd
import pytest
import yaml
from dask_gateway_server.backends.base import ClusterConfig
from traitlets.config import Config

from nanscale.cli.commands import app
from nanscale.results.path import ResultPath
from tests.servers import BIN, ROOT

# The validator opens its schemas in a way that Python and jsonschema have deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def read(name):
    return yaml.safe_load((ROOT / "deploy" / name).read_text())


def validate(resource):
    kubernetes_validate.validate(resource, "1.33", strict=True)


def test_the_cronjob_fits_the_kubernetes_schema():
    job = read("kubernetes/cronjob.yaml")
    validate(job)
    job["spec"]["jobTemplate"]["spec"]["backofLimit"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(job)


def test_the_cronjobs_command_runs_on_s3(s3):
    pod = read("kubernetes/cronjob.yaml")["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    [container] = pod["containers"]
    names = tomllib.loads((ROOT / "pipelines/nightly.toml").read_text())["features"]
    file, folder = io.BytesIO(), ResultPath.at("s3://bucket/flights", s3)
    pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4)), columns=names).to_parquet(file)
    for days_ago in (0, 1):  # Midnight may pass.
        day = pd.Timestamp.now("UTC") - pd.Timedelta(days=days_ago)
        (folder / f"days/{day:%F}.parquet").write_bytes(file.getvalue())
    environment = {
        **{each["name"]: each["value"].replace("BUCKET", "bucket") for each in container["env"]},
        "AWS_ENDPOINT_URL": s3["endpoint_url"],
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    }
    done = subprocess.run(
        container["args"], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (folder / "nightly/summary.json").read_json()["n_rows"] == 50
    assert done.stderr.splitlines()[-1].startswith("Finished")


def test_the_rayjob_has_valid_pods_and_a_valid_command():
    job = read("kubernetes/rayjob.yaml")["spec"]
    cluster = job["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        validate({"apiVersion": "v1", "kind": "PodTemplate", "template": group["template"]})
    _, arguments, _ = app.parse_args(shlex.split(job["entrypoint"])[1:], exit_on_error=False)
    assert arguments.kwargs["job"].engine == "ray"


def test_the_helm_values_configure_what_the_gateway_has():
    config = Config()
    exec(read("gateway/helm-values.yaml")["gateway"]["extraConfig"]["nanscale"], {"c": config})
    assert config.ClusterConfig.keys() <= {*ClusterConfig.class_trait_names(config=True)}
    assert ClusterConfig(config=config).worker_cmd == ["dask", "worker"]


def test_the_dockerfile_names_files_and_extras_that_exist():
    text = (ROOT / "deploy/Dockerfile").read_text()
    copied = [name for line in re.findall(r"^COPY (.*) \S+$", text, re.M) for name in line.split()]
    admitted = (ROOT / "deploy/Dockerfile.dockerignore").read_text().split()
    assert copied
    assert all((ROOT / name).exists() and f"!{name}" in admitted for name in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    [extras] = re.findall(r"/source\[(.*?)\]", text)
    assert set(extras.split(",")) <= project["optional-dependencies"].keys()
