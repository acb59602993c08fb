# One server with Postgres and Prometheus, reachable from this machine only. In this folder:
#   export POSTGRES_PASSWORD=$(openssl rand -hex 16)    # and keep it
#   docker compose up --build --detach
#   export SHADOWPRICE_TOKEN=$(docker compose exec -T shadowprice shadowprice token create me --role admin)
name: shadowprice

x-shadowprice: &shadowprice
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    DATABASE_URL: postgres://shadowprice:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres/shadowprice
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: shadowprice
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=shadowprice]
      interval: 2s
      retries: 30

  shadowprice:
    <<: *shadowprice
    restart: unless-stopped
    ports:
      - 127.0.0.1:50051:50051
    ulimits:
      nofile: 65536
    # It holds the server's name, so that a new container may follow one that crashed.
    volumes:
      - server:/var/lib/shadowprice

  # Makes the token with which Prometheus reads the metrics. It does so at every start, since either
  # the database or the volume may be new. Prometheus reads the file at every scrape.
  token:
    <<: *shadowprice
    entrypoint:
      - sh
      - -ec
      - |
        shadowprice token revoke prometheus 2>/dev/null || true
        shadowprice token create prometheus --role viewer >prometheus.new
        mv prometheus.new prometheus
    volumes:
      - tokens:/var/lib/shadowprice

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    depends_on:
      token:
        condition: service_completed_successfully
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro
      - tokens:/tokens:ro
      - prometheus:/prometheus

volumes:
  postgres:
  prometheus:
  server:
  tokens:
