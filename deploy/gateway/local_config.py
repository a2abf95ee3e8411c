"""A Dask Gateway on this machine, for trying `gateway+http://` engines.

    pip install "dask-gateway-server[local]"
    dask-gateway-server -f deploy/gateway/local_config.py
    nanscale cluster rows.zarr -o result --k 8 --engine gateway+http://127.0.0.1:8000

It asks for no password, and runs clusters as the user who started it. So any user of this machine
can run code as that user: keep it off shared machines.
"""

c = get_config()  # noqa: F821

c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"
c.Proxy.address = "127.0.0.1:8000"
c.DaskGateway.address = "127.0.0.1:8001"

# The defaults, dask-scheduler and dask-worker, are programs that Dask no longer has.
c.ClusterConfig.scheduler_cmd = ["dask", "scheduler"]
c.ClusterConfig.worker_cmd = ["dask", "worker"]
c.ClusterConfig.worker_cores = 1
c.ClusterConfig.worker_memory = "2 G"
# A driver that is killed outright cannot stop its cluster.
c.ClusterConfig.idle_timeout = 1800
