# From the project's root, with docker, podman or buildah:
#   docker build -f k8s/Dockerfile -t uod-ray:base .
#   docker build -f k8s/Dockerfile -t uod-ray:deep --build-arg VARIANT=deep .
FROM docker.io/library/python:3.11-slim-bookworm

# Without ray_bootstrap_config.yaml a head asks the clouds' metadata services where it runs.
RUN useradd --create-home --uid 1000 --user-group ray \
    && echo '{}' > /home/ray/ray_bootstrap_config.yaml

# LD_LIBRARY_PATH: some device plugins mount the GPU's driver there without telling the loader.
ENV HF_HOME=/opt/huggingface \
    LD_LIBRARY_PATH=/usr/local/nvidia/lib64 \
    NUMBA_CACHE_DIR=/tmp/numba \
    PIP_NO_CACHE_DIR=1 \
    PYTHONUNBUFFERED=1 \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=off

# The dependencies have a layer of their own, which a change to the code leaves alone.
ARG VARIANT=base
COPY pyproject.toml /tmp/source/
RUN python -c "import tomllib; project = tomllib.load(open('/tmp/source/pyproject.toml', 'rb'))['project']; \
        extra = {'base': [], 'deep': ['torch==2.13.0', *project['optional-dependencies']['deep']]}['$VARIANT']; \
        print(*project['dependencies'], *extra, sep='\n')" > /tmp/source/requirements.txt \
    && pip install --requirement /tmp/source/requirements.txt

# Only the installed package stays, so that the driver and the workers cannot import different copies.
COPY LICENSE README.md /tmp/source/
COPY uod_ray /tmp/source/uod_ray
COPY configs /opt/uod-ray/configs
COPY jobs /opt/uod-ray/jobs
# COPY keeps the checkout's permissions, which may be its owner's alone.
RUN chmod -R a+rX /opt/uod-ray /tmp/source \
    && pip install --no-deps /tmp/source \
    && rm -rf /tmp/source

# The weights are part of the image, so that a new pod downloads nothing.
RUN if [ "$VARIANT" = deep ]; then \
        hf download facebook/dinov2-small config.json model.safetensors && chmod -R a+rX "$HF_HOME"; \
    fi
ENV HF_HUB_OFFLINE=1

# By number, or Kubernetes cannot tell that it is not root.
USER 1000:1000
WORKDIR /home/ray
CMD ["uod-ray", "--help"]
