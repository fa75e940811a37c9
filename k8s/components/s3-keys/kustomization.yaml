# s3://, with the variables in the Secret uod-ray-s3.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: RayJob}
    patch: |
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/containers/0/envFrom/-
        value: {secretRef: {name: uod-ray-s3}}
# From the head to each worker group, however many there are.
replacements:
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.containers.0.envFrom
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.containers.0.envFrom
        options: {create: true}
