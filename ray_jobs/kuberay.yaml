# One release on a cluster that KubeRay makes for it and removes afterwards.
# Build the image from Dockerfile, set the image and the URIs below, and create the master secret:
#   kubectl create secret generic ramark --from-file=secret=PATH_OF_YOUR_SECRET_FILE
# The service account needs access to the bucket. `authOptions` needs KubeRay 1.5.1 or later.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: ramark-release
spec:
  entrypoint: >-
    python /opt/ramark/ray_jobs/release_one.py s3://my-bucket/models/customers.ramark
    --registry s3://my-bucket/registry --owner acme --rows 100000000
    --out s3://my-bucket/releases/acme --actors 16 --require-traceable --json
  backoffLimit: 2 # a retry resumes from the finished shards
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the head runs the driver and no actor
        disable-usage-stats: "true"
      template:
        spec:
          serviceAccountName: ramark
          containers:
            - name: head
              image: ramark-ray:0.3.0
              env:
                # Only the driver needs the master secret. Actors get one owner's key.
                - name: RAMARK_SECRET
                  valueFrom:
                    secretKeyRef:
                      name: ramark
                      key: secret
              resources:
                requests: { cpu: "2", memory: 6Gi }
                limits: { cpu: "2", memory: 6Gi }
    workerGroupSpecs:
      - groupName: samplers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: ramark
            containers:
              - name: worker
                image: ramark-ray:0.3.0
                resources:
                  requests: { cpu: "4", memory: 6Gi }
                  limits: { cpu: "4", memory: 6Gi }
