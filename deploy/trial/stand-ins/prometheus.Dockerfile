# Debian's Prometheus, with the official image's user and paths.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
RUN install -d -o nobody /prometheus
USER nobody
ENTRYPOINT ["prometheus", "--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]
