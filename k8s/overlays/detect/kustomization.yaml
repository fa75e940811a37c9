# The detector of the run in /data/run, applied to /data/new-images, on the pods of the deep overlay.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../deep
patches:
  - path: patch.yaml
    target: {kind: RayJob}
