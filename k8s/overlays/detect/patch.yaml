- op: replace
  path: /spec/entrypoint
  value: >-
    python /opt/uod-ray/jobs/detect.py /data/new-images --model /data/run --out /data/detections
    --set cluster.workers=32
