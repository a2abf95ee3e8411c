# Each night, run pipelines/nightly.toml on yesterday's file in object storage.
# Its gate fails the Job on a broken file, and keeps the last result.
# This file has not been applied to a cluster. docs/deployment.md says what has been checked.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: nanscale-nightly
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3  # Each new pod resumes from the checkpoints in the output folder.
      activeDeadlineSeconds: 21600
      podFailurePolicy:
        rules:
          - action: FailJob  # The input is at fault, or the gate has stopped it. A retry cannot help.
            onExitCodes: {containerName: nanscale, operator: In, values: [2, 3]}
          - action: Ignore  # An eviction does not count as a try.
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
      template:
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 60  # To stop a gateway's cluster, and free the output.
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            - name: nanscale
              image: REGISTRY/nanscale:TAG
              args:
                - sh
                - -c
                - >-
                  exec nanscale run pipelines/nightly.toml
                  --set "date=${DATE:-`date -u -d yesterday +%F`}"
                  --set "folder=$FOLDER" --set "scratch=$FOLDER/scratch" --set "engine=$ENGINE"
              env:
                - {name: FOLDER, value: "s3://BUCKET/flights"}
                # Or gateway+http://traefik-dask-gateway.NAMESPACE, with DASK_GATEWAY__AUTH__*.
                - {name: ENGINE, value: threads}
              envFrom:
                - secretRef: {name: nanscale-storage}  # AWS_ACCESS_KEY_ID and so on.
              resources:
                requests: {cpu: "4", memory: 8Gi}
                limits: {cpu: "4", memory: 8Gi}
