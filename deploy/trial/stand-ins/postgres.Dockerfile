# Debian's Postgres, with as much of the official image's behaviour as compose.yaml relies on.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
ENV PGDATA=/var/lib/postgresql/data
RUN install -d -m 700 -o postgres -g postgres $PGDATA && ln -sf /usr/lib/postgresql/*/bin/* /usr/local/bin/
COPY start-postgres /usr/local/bin/
USER postgres
STOPSIGNAL SIGINT
ENTRYPOINT ["start-postgres"]
