# Put POSTGRES_PASSWORD, REDIS_PASSWORD, VISITSCREEN_ADMIN_KEY and VISITSCREEN_SECRET_KEY in .env first
# (docs/operations.md).
name: visitscreen

x-visitscreen: &visitscreen
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  volumes: ["${SSL_CERT_FILE:-/dev/null}:/etc/visitscreen/authorities.pem:ro"]
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

# Compose passes on only what is named here. An empty value leaves a setting at its default.
x-settings: &settings
  VISITSCREEN_DATABASE_URL: ${VISITSCREEN_DATABASE_URL:-postgresql://visitscreen:${POSTGRES_PASSWORD}@postgres/visitscreen}
  VISITSCREEN_REDIS_URL: ${VISITSCREEN_REDIS_URL:-redis://:${REDIS_PASSWORD}@redis:6379/0}
  VISITSCREEN_SECRET_KEY: ${VISITSCREEN_SECRET_KEY:-}
  VISITSCREEN_DATA_DIR: ${VISITSCREEN_DATA_DIR:-/data}
  VISITSCREEN_CACHE_MEGABYTES: ${VISITSCREEN_CACHE_MEGABYTES:-}
  VISITSCREEN_SAMPLER: ${VISITSCREEN_SAMPLER:-}
  VISITSCREEN_STAN_CACHE: ${VISITSCREEN_STAN_CACHE:-}
  VISITSCREEN_JOB_LEASE_SECONDS: ${VISITSCREEN_JOB_LEASE_SECONDS:-}
  VISITSCREEN_JOB_TIMEOUT_SECONDS: ${VISITSCREEN_JOB_TIMEOUT_SECONDS:-}
  VISITSCREEN_JOB_NICENESS: ${VISITSCREEN_JOB_NICENESS:-}
  VISITSCREEN_SITE_REFRESH_SECONDS: ${VISITSCREEN_SITE_REFRESH_SECONDS:-}
  VISITSCREEN_OUTBOUND: ${VISITSCREEN_OUTBOUND:-}
  VISITSCREEN_OUTBOUND_TIMEOUT_SECONDS: ${VISITSCREEN_OUTBOUND_TIMEOUT_SECONDS:-}
  VISITSCREEN_LOG_LEVEL: ${VISITSCREEN_LOG_LEVEL:-}
  SSL_CERT_FILE: ${SSL_CERT_FILE:+/etc/visitscreen/authorities.pem}

services:
  api:
    <<: *visitscreen
    command: [serve, --host, 0.0.0.0, --workers, "${API_WORKERS:-2}"]
    environment:
      <<: *settings
      VISITSCREEN_ADMIN_KEY: ${VISITSCREEN_ADMIN_KEY:?set VISITSCREEN_ADMIN_KEY in .env}
      VISITSCREEN_PUBLIC_URL: ${VISITSCREEN_PUBLIC_URL:-}
      VISITSCREEN_OIDC_ISSUER: ${VISITSCREEN_OIDC_ISSUER:-}
      VISITSCREEN_OIDC_CLIENT_ID: ${VISITSCREEN_OIDC_CLIENT_ID:-}
      VISITSCREEN_OIDC_CLIENT_SECRET: ${VISITSCREEN_OIDC_CLIENT_SECRET:-}
      VISITSCREEN_OIDC_SCOPES: ${VISITSCREEN_OIDC_SCOPES:-}
      VISITSCREEN_OIDC_GROUPS_CLAIM: ${VISITSCREEN_OIDC_GROUPS_CLAIM:-}
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/health/ready')"]
      interval: 10s
      timeout: 5s
      start_period: 30s

  worker:
    <<: *visitscreen
    command: [worker]
    environment: *settings
    healthcheck:
      test: [CMD, visitscreen, worker, --check]
      interval: 60s
      timeout: 20s
      start_period: 30s

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: visitscreen
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, visitscreen]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 12

volumes:
  postgres:
  redis:
