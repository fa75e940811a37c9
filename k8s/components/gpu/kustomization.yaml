# A group of GPU workers for the model. It needs the image of the component `deep`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: patch.yaml
    target: {kind: RayJob}
