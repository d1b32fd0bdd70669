# docs/operations.md has the three commands that start this stack.
name: regimevol

# By default Docker keeps every line, until the disk is full.
x-logging: &logging
  driver: json-file
  options:
    max-size: 20m
    max-file: "5"

x-regimevol: &regimevol
  build: .
  logging: *logging
  init: true
  environment:
    REGIMEVOL_DATABASE_URL: postgresql://regimevol:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/regimevol
    REGIMEVOL_BROKER_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  # Any other REGIMEVOL_* setting goes in .env too.
  env_file:
    - path: .env
      required: false

x-after-migration: &after-migration
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  postgres:
    image: postgres:17
    logging: *logging
    restart: unless-stopped
    environment:
      POSTGRES_USER: regimevol
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, regimevol]
      interval: 2s
      retries: 30

  redis:
    image: redis:7
    logging: *logging
    restart: unless-stopped
    # It holds only wake-ups, so nothing is saved.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 2s
      retries: 30

  migrate:
    <<: *regimevol
    command: [regimevol, migrate]
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *regimevol
    restart: unless-stopped
    command: [regimevol, api, --host, 0.0.0.0, --port, "${PORT:-8000}"]
    ports:
      - "${BIND:-127.0.0.1}:${PORT:-8000}:${PORT:-8000}"
    depends_on: *after-migration
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:${PORT:-8000}/health")
      interval: 10s
      start_period: 20s

  worker:
    <<: *regimevol
    restart: unless-stopped
    command: [regimevol, worker]
    cpu_shares: 256  # a process's niceness counts only inside its container
    depends_on: *after-migration
    healthcheck:
      test: [CMD, regimevol, worker, --check]
      interval: 30s
      start_period: 120s

volumes:
  database:
