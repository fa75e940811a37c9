# The fields that kustomize changes with the RayJob's name, so that two jobs tell their pods apart.
nameReference:
  - kind: RayJob
    fieldSpecs:
      - {kind: RayJob, path: spec/submitterPodTemplate/metadata/labels/uod-ray\/job}
      - {kind: RayJob, path: spec/rayClusterSpec/headGroupSpec/template/metadata/labels/uod-ray\/job}
      - {kind: RayJob, path: spec/rayClusterSpec/workerGroupSpecs/template/metadata/labels/uod-ray\/job}
      - {kind: PodMonitor, path: spec/selector/matchLabels/uod-ray\/job}
