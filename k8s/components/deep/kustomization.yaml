# The image with torch, and the 3 GiB that an actor of the deep preset reserves.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  - {name: uod-ray, newTag: deep}
patches:
  - target: {kind: RayJob}
    patch: |
      - op: replace
        path: /spec/rayClusterSpec/workerGroupSpecs/1/rayStartParams/memory
        value: "12884901888" # 12 GiB
      - op: replace
        path: /spec/rayClusterSpec/workerGroupSpecs/1/template/spec/containers/0/resources
        value:
          requests: {cpu: "4", memory: 17Gi, ephemeral-storage: 10Gi}
          limits: {cpu: "4", memory: 17Gi, ephemeral-storage: 10Gi}
