# An object store without keys: the pods run as the account of k8s/service-account.yaml, which the cloud knows.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: RayJob}
    patch: |
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/serviceAccountName
        value: uod-ray
# From the head to each worker group, however many there are.
replacements:
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.serviceAccountName
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.serviceAccountName
        options: {create: true}
