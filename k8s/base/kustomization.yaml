# The base has no storage: add components to it, or apply one of the overlays.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - rayjob.yaml
configurations:
  - job-name.yaml
