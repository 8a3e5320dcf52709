# A sample shop, replicated through a Temporal server that has its own PostgreSQL.
# The passwords are samples, and every port is on 127.0.0.1.
services:
  source:
    image: postgres:17.6-alpine
    environment:
      POSTGRES_DB: shop
      POSTGRES_PASSWORD: sample-owner
    ports: ["127.0.0.1:5433:5432"]
    volumes:
      - source:/var/lib/postgresql/data
      - ./deploy/shop.sql:/docker-entrypoint-initdb.d/shop.sql:ro
    # Over TCP, because the server that loads shop.sql listens on its socket only.
    healthcheck: &postgres-ready
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres]
      interval: 3s
      retries: 30
    restart: unless-stopped

  temporal-db:
    image: postgres:17.6-alpine
    environment:
      POSTGRES_PASSWORD: sample-temporal
    volumes:
      - temporal-db:/var/lib/postgresql/data
    healthcheck: *postgres-ready
    restart: unless-stopped

  temporal:
    image: temporalio/auto-setup:1.29.1
    depends_on:
      temporal-db: {condition: service_healthy}
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: temporal-db
      POSTGRES_USER: postgres
      POSTGRES_PWD: sample-temporal
      TEMPORAL_ADDRESS: temporal:7233
    ports: ["127.0.0.1:7233:7233"]
    # The image creates the namespace after the server is up.
    healthcheck:
      test: [CMD, temporal, operator, namespace, describe, --namespace, default]
      interval: 3s
      retries: 60
    restart: unless-stopped

  temporal-ui:
    image: temporalio/ui:2.49.1
    depends_on:
      temporal: {condition: service_healthy}
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    ports: ["127.0.0.1:8233:8080"]
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/"]
      interval: 10s
    restart: unless-stopped

  tideline:
    build: .
    depends_on:
      source: {condition: service_healthy}
      temporal: {condition: service_healthy}
    environment:
      DATABASE_URL: postgres://shop_reader:sample-reader@source:5432/shop
      TIDELINE_CONFIG: /etc/tideline/tideline.yaml
      TIDELINE_TEMPORAL: temporal:7233
      TIDELINE_UI_URL: http://127.0.0.1:8233
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - tideline:/data
      - ./deploy/tideline.yaml:/etc/tideline/tideline.yaml:ro
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8080/readyz"]
      interval: 5s
      retries: 30
    restart: unless-stopped

volumes:
  source:
  temporal-db:
  tideline:
