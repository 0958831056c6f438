# The passwords go into URLs, so keep them to letters and digits. See docs/operating.md.
name: coat

services:
  coat:
    build:
      context: .
      target: service
    restart: unless-stopped
    ports:
      - "127.0.0.1:8000:8000"
    environment:
      COAT_ADMIN_TOKEN: ${COAT_ADMIN_TOKEN:?Set it to a long random secret}
      COAT_DATABASE_URL: postgresql://coat:${POSTGRES_PASSWORD:?Set it to a long random secret}@postgres/coat
      COAT_REDIS_URL: redis://:${REDIS_PASSWORD:?Set it to a long random secret}@redis
    volumes:
      - state:/var/lib/coat
    stop_grace_period: 30s # Time to flush the quote log.
    depends_on:
      postgres:
        condition: service_healthy
      redis:
        condition: service_started

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: coat
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it to a long random secret}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new database listens on its socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "coat"]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    # It holds only a copy of what is in Postgres, so it saves nothing.
    command: ["redis-server", "--save", "", "--requirepass", "${REDIS_PASSWORD:?Set it to a long random secret}"]

volumes:
  database:
  state:
