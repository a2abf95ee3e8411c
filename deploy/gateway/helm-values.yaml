# Values for the dask-gateway Helm chart, whose clusters then run the image of deploy/Dockerfile.
#   helm upgrade --install dask-gateway dask-gateway --repo https://helm.dask.org \
#       --values deploy/gateway/helm-values.yaml --set gateway.auth.simple.password=PASSWORD
# This file has not been run. docs/deployment.md says what has been checked.
gateway:
  auth:
    type: simple  # Without a password, it lets anyone in. Teams want jupyterhub or kerberos.
  backend:
    image:
      name: REGISTRY/nanscale
      tag: TAG
    scheduler:
      cores: {request: 1, limit: 1}
      memory: {request: 2G, limit: 2G}
    worker:
      cores: {request: 4, limit: 4}
      memory: {request: 16G, limit: 16G}
      threads: 4
      extraContainerConfig:
        envFrom:
          - secretRef: {name: nanscale-storage}  # AWS_ACCESS_KEY_ID and so on.
  extraConfig:
    nanscale: |
      # The defaults, dask-scheduler and dask-worker, are programs that Dask no longer has.
      c.ClusterConfig.scheduler_cmd = ["dask", "scheduler"]
      c.ClusterConfig.worker_cmd = ["dask", "worker"]
      # A driver that is killed outright cannot stop its cluster.
      c.ClusterConfig.idle_timeout = 1800
      c.ClusterConfig.cluster_max_workers = 100
traefik:
  service:
    type: ClusterIP  # The chart's default opens the gateway, without TLS, to the outside.
