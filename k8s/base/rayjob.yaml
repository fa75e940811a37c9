apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: uod-ray
spec:
  # cluster.workers is what the worker group holds at maxReplicas, so that the job never asks for more.
  entrypoint: python /opt/uod-ray/jobs/discover.py /data/images --out /data/run --set cluster.workers=32
  entrypointResources: '{"driver": 1}'
  # A retry runs the same command on a new cluster, and resumes from the run directory.
  backoffLimit: 3
  # For each attempt. The first ends the wait for pods that no node can hold, the second a job that hangs.
  preRunningDeadlineSeconds: 1200 # 20 minutes
  activeDeadlineSeconds: 172800 # 2 days
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60

  submitterPodTemplate:
    # Losing the submitter, the head or the driver can end an attempt, so node autoscalers must leave them.
    metadata: &stay
      labels: &labels
        uod-ray/job: uod-ray # follows the RayJob's name: see job-name.yaml
      annotations:
        cluster-autoscaler.kubernetes.io/safe-to-evict: "false"
        karpenter.sh/do-not-disrupt: "true"
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: &pod-security
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: ray-job-submitter
          image: &image uod-ray:base
          env: &env
            - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
            - {name: RAY_USAGE_STATS_REPORT_URL, value: "off"}
          securityContext: &container-security
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          resources: &small
            requests: {cpu: 250m, memory: 1Gi, ephemeral-storage: 1Gi}
            limits: {cpu: "1", memory: 1Gi, ephemeral-storage: 1Gi}

  rayClusterSpec:
    rayVersion: 2.61.0
    # KubeRay makes a Secret with a random token, and hands it to every container.
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 120
      env: *env
      securityContext: *container-security
      resources: *small

    # The head does no work. It keeps its service account's token, with which the autoscaler adds pods.
    headGroupSpec:
      serviceType: ClusterIP
      enableIngress: false
      rayStartParams:
        num-cpus: "0"
        object-store-memory: "268435456" # 256 MiB
      template:
        metadata: *stay
        spec:
          restartPolicy: Never
          securityContext: *pod-security
          containers:
            - name: ray-head
              image: *image
              env: *env
              envFrom: [] # the components add to it, and copy it to the other pods
              securityContext: *container-security
              resources:
                requests: {cpu: "1", memory: 4Gi, ephemeral-storage: 8Gi}
                limits: {cpu: "2", memory: 4Gi, ephemeral-storage: 8Gi}
              volumeMounts: &mounts
                - {name: shared-memory, mountPath: /dev/shm}
                - {name: scratch, mountPath: /tmp}
          volumes: &volumes
            # Holds Ray's object store. What is used of it counts towards the container's memory.
            - name: shared-memory
              emptyDir: {medium: Memory, sizeLimit: 5Gi}
            # Ray's logs and spilled objects, and the compiled kernels. `ephemeral-storage` is its limit.
            - name: scratch
              emptyDir: {}

    # The overlays and components patch these groups by position.
    workerGroupSpecs:
      # The driver plans with this pod's whole memory limit, so Ray is offered no CPU for actors here.
      - groupName: driver
        replicas: 1
        minReplicas: 1
        maxReplicas: 1
        rayStartParams:
          num-cpus: "0"
          resources: '"{\"driver\": 1}"'
          object-store-memory: "4294967296" # 4 GiB
        template:
          metadata: *stay
          spec:
            restartPolicy: Never
            automountServiceAccountToken: false
            securityContext: *pod-security
            containers:
              - name: ray-worker
                image: *image
                env: *env
                securityContext: *container-security
                resources:
                  requests: {cpu: "4", memory: 16Gi, ephemeral-storage: 10Gi}
                  limits: {cpu: "4", memory: 16Gi, ephemeral-storage: 10Gi}
                volumeMounts: *mounts
            volumes: *volumes

      # The memory limit is the actors' share, plus the object store, plus 1 GiB for Ray itself.
      - groupName: workers
        replicas: 1
        minReplicas: 1
        maxReplicas: 8
        rayStartParams:
          num-cpus: "4"
          memory: "6442450944" # 6 GiB: cluster.worker_gib for each CPU
          object-store-memory: "4294967296" # 4 GiB: the ensemble's copy of all scores
        template:
          metadata: {labels: *labels}
          spec:
            restartPolicy: Never
            automountServiceAccountToken: false
            securityContext: *pod-security
            containers:
              - name: ray-worker
                image: *image
                env: *env
                securityContext: *container-security
                resources:
                  requests: {cpu: "4", memory: 11Gi, ephemeral-storage: 10Gi}
                  limits: {cpu: "4", memory: 11Gi, ephemeral-storage: 10Gi}
                volumeMounts: *mounts
            volumes: *volumes
