# cluster.workers is what the CPU group holds when full.
- op: replace
  path: /spec/entrypoint
  value: >-
    python /opt/uod-ray/jobs/discover.py /data/images --out /data/run
    --preset deep --set cluster.workers=32
