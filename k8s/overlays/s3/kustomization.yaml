# Images and the run directory under s3://, with the keys in the Secret uod-ray-s3.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
components:
  - ../../components/s3-keys
patches:
  - path: patch.yaml
    target: {kind: RayJob}
