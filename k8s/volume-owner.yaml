# Gives the shared volume to user 1000. Kubernetes applies fsGroup to few kinds of ReadWriteMany volume.
# This runs as root with one capability, so it needs a namespace at Pod Security `baseline`.
apiVersion: batch/v1
kind: Job
metadata:
  name: uod-ray-volume-owner
spec:
  backoffLimit: 0
  ttlSecondsAfterFinished: 600
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext:
        runAsUser: 0
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: chown
          image: debian:bookworm-slim
          command: [chown, "1000:1000", /data]
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL], add: [CHOWN]}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {cpu: 100m, memory: 64Mi}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: uod-ray-data}
