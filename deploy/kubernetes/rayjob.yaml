# One job on a Ray cluster that KubeRay makes for it, and deletes afterwards.
# This file has not been applied to a cluster. docs/deployment.md says what has been checked.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: nanscale
spec:
  entrypoint: >-
    nanscale cluster s3://BUCKET/rows.zarr --output s3://BUCKET/result --k 8
    --engine ray --scratch s3://BUCKET/scratch
  shutdownAfterJobFinishes: true
  backoffLimit: 2  # A new cluster resumes from the checkpoints in the output folder.
  rayClusterSpec:
    rayVersion: "2.61.0"  # That of the image.
    authOptions: {mode: token}  # Needs KubeRay 1.6.
    headGroupSpec:
      rayStartParams: {num-cpus: "0"}  # The head runs the driver, and no tasks.
      template:
        spec:
          containers:
            - name: head
              image: REGISTRY/nanscale:TAG
              envFrom:
                - secretRef: {name: nanscale-storage}  # AWS_ACCESS_KEY_ID and so on.
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        # Blocks are kept in actors, so the object store can be small.
        rayStartParams: {object-store-memory: "1000000000"}
        template:
          spec:
            containers:
              - name: worker
                image: REGISTRY/nanscale:TAG
                envFrom:
                  - secretRef: {name: nanscale-storage}
                resources:
                  requests: {cpu: "4", memory: 16Gi}
                  limits: {cpu: "4", memory: 16Gi}
