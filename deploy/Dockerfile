# One image for a cluster's head and workers. From the project's root:
#   docker build -f deploy/Dockerfile -t gridbid .
# torch brings its own CUDA libraries, so the same image serves GPU nodes.
FROM python:3.11-slim

# KubeRay's probes use wget, and Ray's launcher uses rsync and ssh.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/gridbid
RUN pip install --no-cache-dir --constraint /opt/gridbid/constraints.txt /opt/gridbid boto3 \
    && useradd --create-home --uid 1000 gridbid

ENV RAY_USAGE_STATS_ENABLED=0 NUMBA_CACHE_DIR=/home/gridbid/.cache/numba
USER gridbid
WORKDIR /home/gridbid

# Compile the kernels now, so that a new node does not. Another kind of CPU compiles them again.
RUN gridbid run joint --days 2 --placement inline --no-report --out warm && rm -r warm

CMD ["gridbid", "--help"]
