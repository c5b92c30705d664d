# The demo with servers of its own, to try Perdure. Only the worker's port leaves the Compose network.
# For production, see docs/operations.md.
name: perdure

services:
  postgres:
    image: postgres:18
    environment:
      POSTGRES_USER: perdure
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-perdure}
    volumes: [postgres:/var/lib/postgresql]
    healthcheck:
      # Over TCP, since the image's first start runs a server that listens on its socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=perdure]
      interval: 2s
      retries: 30

  nats:
    image: nats:2
    command: [--jetstream, --store_dir=/data]
    volumes: [nats:/data]

  worker:
    build: .
    command: [--demo]
    environment:
      PERDURE_DATABASE_URL: postgres://perdure@postgres/perdure
      PGPASSWORD: ${POSTGRES_PASSWORD:-perdure}
      PERDURE_NATS_URL: nats://nats:4222
    ports: ["127.0.0.1:7420:7420"]
    depends_on:
      postgres: { condition: service_healthy }
      nats: { condition: service_started }
    stop_grace_period: 50s
    restart: unless-stopped

volumes:
  postgres:
  nats:
