- op: replace
  path: /spec/entrypoint
  value: >-
    python /opt/uod-ray/jobs/discover.py s3://my-bucket/images --out s3://my-bucket/run
    --set cluster.workers=32
