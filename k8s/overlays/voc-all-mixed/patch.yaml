- op: replace
  path: /spec/entrypoint
  value: >-
    python /opt/uod-ray/jobs/benchmark.py voc-all --setting mixed
    --root /data/VOC2007 --out /data/bench --config /opt/uod-ray/configs/mixed/full.toml
    --set cluster.workers=64
- op: replace
  path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/containers/0/resources
  value:
    requests: {cpu: "8", memory: 24Gi, ephemeral-storage: 10Gi}
    limits: {cpu: "8", memory: 24Gi, ephemeral-storage: 10Gi}
- op: replace
  path: /spec/rayClusterSpec/workerGroupSpecs/1/maxReplicas
  value: 16
