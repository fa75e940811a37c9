apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: uod-ray
spec:
  selector:
    matchLabels:
      uod-ray/job: uod-ray
  podTargetLabels: [uod-ray/job, ray.io/group]
  podMetricsEndpoints:
    # KubeRay gives each Ray container this port. The job's own metrics are on the driver's pod.
    - port: metrics
