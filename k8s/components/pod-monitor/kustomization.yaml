# Has the Prometheus operator scrape this job's Ray pods.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - pod-monitor.yaml
