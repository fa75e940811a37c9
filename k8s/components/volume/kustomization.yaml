# The claim of k8s/volume.yaml, mounted at /data.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: RayJob}
    patch: |
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/volumes/-
        value: {name: data, persistentVolumeClaim: {claimName: uod-ray-data}}
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/containers/0/volumeMounts/-
        value: {name: data, mountPath: /data}
# From the head to each worker group, however many there are.
replacements:
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.volumes.[name=data]
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.volumes.[name=data]
        options: {create: true}
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.containers.0.volumeMounts.[name=data]
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.containers.0.volumeMounts.[name=data]
        options: {create: true}
