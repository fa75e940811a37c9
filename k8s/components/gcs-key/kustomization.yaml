# gs://, with the file key.json of the Secret uod-ray-gcs.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: RayJob}
    patch: |
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/volumes/-
        value: {name: gcs-key, secret: {secretName: uod-ray-gcs}}
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/containers/0/volumeMounts/-
        value: {name: gcs-key, mountPath: /etc/gcs, readOnly: true}
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/containers/0/env/-
        value: {name: GOOGLE_APPLICATION_CREDENTIALS, value: /etc/gcs/key.json}
# From the head to each worker group, however many there are.
replacements:
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.volumes.[name=gcs-key]
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.volumes.[name=gcs-key]
        options: {create: true}
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.containers.0.volumeMounts.[name=gcs-key]
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.containers.0.volumeMounts.[name=gcs-key]
        options: {create: true}
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.containers.0.env.[name=GOOGLE_APPLICATION_CREDENTIALS]
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.containers.0.env.[name=GOOGLE_APPLICATION_CREDENTIALS]
        options: {create: true}
