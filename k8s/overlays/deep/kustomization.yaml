# The deep preset, with a group of GPU workers for the model.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../shared-volume
components:
  - ../../components/deep
  - ../../components/gpu
patches:
  - path: patch.yaml
    target: {kind: RayJob}
