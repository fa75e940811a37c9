# Has the Prometheus operator scrape this job's Ray pods.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - pod-monitor.yaml
# The metrics need no token then. Ray's is new for each cluster, and would let Prometheus run jobs.
patches:
  - target: {kind: RayJob}
    patch: |
      - op: add
        path: /spec/rayClusterSpec/headGroupSpec/template/spec/containers/0/env/-
        value: {name: RAY_AUTH_SKIP_METRICS, value: "1"}
# From the head to each worker group, however many there are.
replacements:
  - source:
      kind: RayJob
      fieldPath: spec.rayClusterSpec.headGroupSpec.template.spec.containers.0.env.[name=RAY_AUTH_SKIP_METRICS]
    targets:
      - select: {kind: RayJob}
        fieldPaths:
          - spec.rayClusterSpec.workerGroupSpecs.*.template.spec.containers.0.env.[name=RAY_AUTH_SKIP_METRICS]
        options: {create: true}
