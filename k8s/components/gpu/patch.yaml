# The GPU group starts as a copy of the CPU group. It keeps minReplicas 1,
# because actors ask for a GPU only if the cluster already has one.
- op: copy
  from: /spec/rayClusterSpec/workerGroupSpecs/1
  path: /spec/rayClusterSpec/workerGroupSpecs/-
- op: replace
  path: /spec/rayClusterSpec/workerGroupSpecs/2/groupName
  value: gpu
- op: replace
  path: /spec/rayClusterSpec/workerGroupSpecs/2/maxReplicas
  value: 4
- op: replace
  path: /spec/rayClusterSpec/workerGroupSpecs/2/rayStartParams
  value:
    num-cpus: "2"
    memory: "6442450944" # 6 GiB
    object-store-memory: "4294967296" # 4 GiB
- op: replace
  path: /spec/rayClusterSpec/workerGroupSpecs/2/template/spec/containers/0/resources
  value:
    requests: {cpu: "2", memory: 11Gi, ephemeral-storage: 10Gi, nvidia.com/gpu: "1"}
    limits: {cpu: "2", memory: 11Gi, ephemeral-storage: 10Gi, nvidia.com/gpu: "1"}
- op: add
  path: /spec/rayClusterSpec/workerGroupSpecs/2/template/spec/tolerations
  value:
    - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
# Work that needs no GPU keeps off nodes with this label, so that it holds no GPU pod alive.
- op: add
  path: /spec/rayClusterSpec/workerGroupSpecs/2/labels
  value: {uod-ray/gpu-only: "true"}
