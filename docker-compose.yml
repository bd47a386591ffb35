# Needs a password of your own: echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
# Callers need a key: docker compose exec api longlift keys create NAME
x-longlift: &longlift
  build: .
  init: true
  restart: unless-stopped
  env_file: .env # any other LONGLIFT_ setting goes there
  environment:
    LONGLIFT_DATABASE_URL: postgresql://longlift@postgres/longlift
    LONGLIFT_BROKER_URL: redis://redis:6379/0
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    command: ["postgres", "-c", "max_wal_size=8GB"]
    environment:
      POSTGRES_USER: longlift
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "longlift"]
      interval: 5s
      retries: 12

  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--save", ""] # holds nothing that Postgres cannot restore
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s
      retries: 12

  api:
    <<: *longlift
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "python", "-c", "import httpx; httpx.get('http://127.0.0.1:8000/healthz', trust_env=False).raise_for_status()"]
      interval: 5s
      retries: 12

  worker:
    <<: *longlift
    command: ["longlift", "worker"]
    depends_on:
      api: { condition: service_healthy } # the API migrates the schema
    healthcheck:
      test: ["CMD-SHELL", "celery --broker $$LONGLIFT_BROKER_URL inspect ping --timeout 10 | grep -q \"@$$(hostname): OK\""]
      interval: 30s
      timeout: 30s

volumes:
  postgres:
