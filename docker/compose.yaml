# Set these in the environment or in docker/.env. The first three are required.
#
#   POSTGRES_PASSWORD    the superuser's password
#   HELIOLINC_PASSWORD   the password of the plain role heliolinc, which is set on the first start
#   HELIOLINC_INCOMING   the absolute path of the folder where files arrive, readable by user 1000
#   NIGHTLY_AT           the time of the daily run, UTC; the job also runs when its container starts
#   HELIOLINC_PORT       the server's port, on 127.0.0.1 only
#
# From the host, the database is postgresql://heliolinc@127.0.0.1/heliolinc.
name: heliolinc-db

services:
  postgres:
    build:
      context: ..
      dockerfile: docker/postgres.Dockerfile
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the superuser}
      HELIOLINC_PASSWORD: ${HELIOLINC_PASSWORD:?choose a password for the role heliolinc}
    ports:
      - 127.0.0.1:${HELIOLINC_PORT:-5432}:5432
    volumes:
      - data:/var/lib/postgresql/data
    shm_size: 1gb
    healthcheck:
      # By TCP, since the server that runs the first set-up listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 5s
      retries: 60
    restart: unless-stopped

  nightly:
    build:
      context: ..
      dockerfile: docker/nightly.Dockerfile
    environment:
      HELIOLINC_DB: postgresql://heliolinc@postgres/heliolinc
      PGPASSWORD: ${HELIOLINC_PASSWORD:?choose a password for the role heliolinc}
      NIGHTLY_AT: ${NIGHTLY_AT:-18:00}
    volumes:
      - ${HELIOLINC_INCOMING:?name the folder where new files arrive}:/incoming:ro
      - kernels:/cache
    depends_on:
      postgres:
        condition: service_healthy
    init: true
    restart: unless-stopped

volumes:
  data:
  kernels:
