"""What can be checked of deploy/ without Docker or Kubernetes."""

import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import kubernetes_validate
import numpy as np
import pandas as pd
import pytest
import yaml
import zarr
from dask_gateway_server.backends.base import ClusterConfig
from sklearn.metrics import adjusted_rand_score
from traitlets.config import Config

import nanscale as ns
from nanscale.results.path import ResultPath
from tests import servers
from tests.servers import BIN, ROOT

# The validator opens its schemas in a way that Python and jsonschema have deprecated.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def read(name):
    return yaml.safe_load((ROOT / "deploy" / name).read_text())


def validate(resource):
    kubernetes_validate.validate(resource, "1.33", strict=True)


def planted(n_rows, k):
    """Of k features. The groups take turns."""
    noise = np.random.default_rng(0).normal(size=(n_rows, k))
    return noise + 50 * np.eye(k)[np.arange(n_rows) % k]


def test_the_cronjob_fits_the_kubernetes_schema():
    job = read("kubernetes/cronjob.yaml")
    validate(job)
    job["spec"]["jobTemplate"]["spec"]["backofLimit"] = 1
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(job)


@pytest.fixture
def storage(s3, monkeypatch):
    """Every process finds the server through its environment, as a pod does through the Secret."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3["endpoint_url"])
    return ResultPath.at("s3://bucket", s3)


def run_in_pod(command, code=0, **environment):
    """Gives what it has logged."""
    environment["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == code, done.stderr
    return done.stderr


def helm_gateway(folder):
    """A local gateway whose clusters are configured by the Helm values alone."""
    local = (ROOT / "deploy/gateway/local_config.py").read_text().splitlines()
    lines = [line for line in local if not line.startswith("c.ClusterConfig.")]
    lines.append(read("gateway/helm-values.yaml")["gateway"]["extraConfig"]["nanscale"])
    (config := folder / "config.py").write_text("\n".join(lines))
    return servers.gateway(config)


def test_the_cronjobs_command_runs_on_s3_with_threads_and_then_a_gateway(storage, tmp_path):
    pod = read("kubernetes/cronjob.yaml")["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    [container] = pod["containers"]
    settings = {e["name"]: e["value"].replace("BUCKET", "bucket") for e in container["env"]}
    names = tomllib.loads((ROOT / "pipelines/nightly.toml").read_text())["features"]
    folder, today = storage / "flights", pd.Timestamp.now("UTC")
    yesterday = today - pd.Timedelta(days=1)
    for day, n_rows in {f"{yesterday:%F}": 600, f"{today:%F}": 600, "2013-02-08": 800}.items():
        rows = pd.DataFrame(planted(n_rows, 4), columns=names)  # Today too: midnight may pass.
        (folder / f"days/{day}.parquet").write_bytes(rows.to_parquet())

    log = run_in_pod(container["args"], **settings)
    assert log.splitlines()[-1].startswith("Finished")
    assert (folder / "nightly/summary.json").read_json()["sizes"] == [150] * 4

    (folder / "days/2013-02-07.parquet").write_bytes((rows * 60).to_parquet())
    assert "The gate stopped" in run_in_pod(container["args"], 3, **settings, DATE="2013-02-07")
    rules = read("kubernetes/cronjob.yaml")["spec"]["jobTemplate"]["spec"]["podFailurePolicy"]
    assert 3 in rules["rules"][0]["onExitCodes"]["values"]

    with helm_gateway(tmp_path) as address:
        settings |= {"ENGINE": f"gateway+{address}", "DATE": "2013-02-08"}
        assert "starting the cluster" in run_in_pod(container["args"], **settings)
    summary = (folder / "nightly/summary.json").read_json()
    assert summary["sizes"] == [200] * 4
    assert summary["drift"]["size_changes"] == [50] * 4


def test_the_rayjobs_pods_fit_the_kubernetes_schema():
    cluster = read("kubernetes/rayjob.yaml")["spec"]["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        validate({"apiVersion": "v1", "kind": "PodTemplate", "template": group["template"]})


def test_the_rayjobs_command_runs_on_s3_and_a_head_without_cpus(storage, s3):
    job = read("kubernetes/rayjob.yaml")["spec"]
    n_cpus = int(job["rayClusterSpec"]["headGroupSpec"]["rayStartParams"]["num-cpus"])
    rows = planted(400, 8)
    zarr.create_array("s3://bucket/rows.zarr", data=rows, chunks=(100, 8), storage_options=s3)
    with servers.ray_cluster(2, n_cpus) as (cluster, _):
        command = shlex.split(job["entrypoint"].replace("BUCKET", "bucket"))
        run_in_pod(command, RAY_ADDRESS=cluster.address)
        logs = Path(cluster.head_node.get_logs_dir_path()).glob("worker-*.out")
        assert any("ShareKeeper" in log.read_text() for log in logs)  # This cluster did the work.
    labels = ns.load("s3://bucket/result", storage_options=s3).labels
    assert adjusted_rand_score(np.arange(400) % 8, labels) == 1


def test_the_helm_values_configure_what_the_gateway_has():
    config = Config()
    exec(read("gateway/helm-values.yaml")["gateway"]["extraConfig"]["nanscale"], {"c": config})
    assert config.ClusterConfig.keys() <= {*ClusterConfig.class_trait_names(config=True)}
    assert ClusterConfig(config=config).worker_cmd == ["dask", "worker"]


def test_the_dockerfile_names_files_that_exist_and_every_extra():
    text = (ROOT / "deploy/Dockerfile").read_text()
    copied = [name for line in re.findall(r"^COPY (.*) \S+$", text, re.M) for name in line.split()]
    admitted = (ROOT / "deploy/Dockerfile.dockerignore").read_text().split()
    assert copied
    assert all((ROOT / name).exists() and f"!{name}" in admitted for name in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    [extras] = re.findall(r"/source\[(.*?)\]", text)
    assert set(extras.split(",")) == project["optional-dependencies"].keys()
