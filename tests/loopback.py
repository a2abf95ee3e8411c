"""Settings under which the clusters that tests and benchmarks start talk to this machine alone."""

import os
import secrets
from pathlib import Path

import platformdirs


def stay_on_loopback(home):
    """Change this process's environment. Call it before Ray is imported, with an empty folder."""
    # The kernels' cache stays where it is, or each run would compile them again.
    os.environ.setdefault("XDG_CACHE_HOME", str(platformdirs.user_cache_path()))
    # Without this file, a Ray head asks the cloud metadata addresses which cloud it is in.
    (Path(home) / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.pop("RAY_ADDRESS", None)
    os.environ.update(
        HOME=str(home),
        RAY_AUTH_TOKEN=secrets.token_hex(32),  # `ray start` makes none itself.
        GRPC_ENABLE_FORK_SUPPORT="0",  # With it, the server of Ray Client dies as it forks.
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        AWS_EC2_METADATA_DISABLED="true",
        # No S3 answers there, so whoever was not given a server's address fails, and soon.
        AWS_ENDPOINT_URL="http://127.0.0.1:9",
        AWS_ACCESS_KEY_ID="none",
        AWS_SECRET_ACCESS_KEY="none",
        AWS_MAX_ATTEMPTS="1",
        DASK_GATEWAY__HTTP_CLIENT__PROXY="False",
    )
