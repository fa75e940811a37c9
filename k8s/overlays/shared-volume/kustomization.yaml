# Images and the run directory on the claim of k8s/volume.yaml, mounted at /data.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
components:
  - ../../components/volume
