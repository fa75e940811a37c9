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

# The dependencies have a layer of their own, which a change to the code leaves alone. k8s/lock writes the lists.
ARG VARIANT=base
COPY k8s/locks /opt/uod-ray/locks
RUN pip install --no-deps --only-binary :all: --requirement /opt/uod-ray/locks/$VARIANT.txt

# Only the installed package stays, so that the driver and the workers cannot import different copies.
COPY LICENSE README.md pyproject.toml /tmp/source/
COPY uod_ray /tmp/source/uod_ray
COPY configs /opt/uod-ray/configs
COPY jobs /opt/uod-ray/jobs
# COPY keeps the checkout's permissions, which may be its owner's alone.
RUN chmod -R a+rX /opt/uod-ray /tmp/source \
    && pip install --no-deps /tmp/source \
    && pip check \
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
