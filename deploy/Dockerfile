# One image for the driver, Dask's scheduler and workers, and Ray's nodes, so that all have the same
# versions. From the repository's root:
#   docker build -f deploy/Dockerfile -t REGISTRY/nanscale:TAG .
# This file has not been built. docs/deployment.md says what has been checked.
FROM python:3.11-slim

# KubeRay's health probes call wget. As process 1, tini passes signals on and reaps processes.
# rasterio's wheel needs the system's libexpat.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 tini wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /source/
COPY nanscale /source/nanscale
# KubeRay submits jobs through the dashboard, which is in ray[default].
RUN pip install --no-cache-dir "/source[databases,delta,gateway,geotiff,ray,s3,surveys]" "ray[default]" \
    && rm -rf /source

# The kernels fit every node with this class of processor. On ARM, give PROCESSOR=armv8-a.
ARG PROCESSOR=x86-64-v3
ENV NUMBA_CACHE_DIR=/opt/kernels
RUN nanscale compile --processor "$PROCESSOR"

RUN useradd --create-home --uid 1000 nanscale
USER 1000
WORKDIR /home/nanscale
COPY pipelines pipelines

# The gateway and KubeRay give their own commands.
ENTRYPOINT ["tini", "-g", "--"]
CMD ["nanscale", "--help"]
