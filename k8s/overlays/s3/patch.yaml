- op: replace
  path: /spec/entrypoint
  value: >-
    python /opt/uod-ray/jobs/discover.py s3://my-bucket/images --out s3://my-bucket/run
    --set cluster.workers=32
- op: add
  path: /spec/rayClusterSpec/headGroupSpec/template/spec/containers/0/envFrom
  value: &keys
    - secretRef: {name: uod-ray-s3}
- op: add
  path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/containers/0/envFrom
  value: *keys
- op: add
  path: /spec/rayClusterSpec/workerGroupSpecs/1/template/spec/containers/0/envFrom
  value: *keys
