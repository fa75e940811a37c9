# No new cluster after a wrong setting. KubeRay retries whatever the exit status, so on status 2 the driver
# sets its own RayJob's backoffLimit to 0. It has that right from k8s/service-account.yaml.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - target: {kind: RayJob}
    patch: |
      - op: add
        path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/serviceAccountName
        value: uod-ray
      - op: replace
        path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/automountServiceAccountToken
        value: true
      - op: add
        path: /spec/rayClusterSpec/workerGroupSpecs/0/template/spec/containers/0/env/-
        value:
          name: UOD_RAY_RAYJOB
          valueFrom: {fieldRef: {fieldPath: "metadata.labels['uod-ray/job']"}}
