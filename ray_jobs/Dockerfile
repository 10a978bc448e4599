# An image for every node of a Ray cluster. From the root of the checkout:
#   docker build -f ray_jobs/Dockerfile -t ramark-ray:0.3.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md constraints.txt /opt/ramark/
COPY ramark_spark /opt/ramark/ramark_spark
RUN pip install --no-cache-dir -c /opt/ramark/constraints.txt "/opt/ramark[ray]" "ray==2.61.0"
COPY ray_jobs /opt/ramark/ray_jobs

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
