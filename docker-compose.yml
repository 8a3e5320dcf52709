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

  # This creates or upgrades Temporal's schema, and ends.
  temporal-schema:
    image: &temporal-tools temporalio/admin-tools:1.31.0
    depends_on:
      temporal-db: {condition: service_healthy}
    environment:
      SQL_PLUGIN: postgres12
      SQL_HOST: temporal-db
      SQL_PORT: "5432"
      SQL_USER: postgres
      SQL_PASSWORD: sample-temporal
    entrypoint: [/bin/sh, -ec]
    command:
      - |
        for pair in temporal:temporal temporal_visibility:visibility; do
          export SQL_DATABASE="$${pair%:*}"
          temporal-sql-tool create
          temporal-sql-tool setup-schema --version 0.0
          temporal-sql-tool update-schema --schema-name "postgresql/v12/$${pair#*:}"
        done

  temporal:
    image: temporalio/server:1.31.0
    depends_on:
      temporal-schema: {condition: service_completed_successfully}
    environment:
      DB: postgres12
      DB_PORT: "5432"
      POSTGRES_SEEDS: temporal-db
      POSTGRES_USER: postgres
      POSTGRES_PWD: sample-temporal
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/settings.yaml
    ports: ["127.0.0.1:7233:7233"]
    volumes:
      - ./deploy/temporal.yaml:/etc/temporal/settings.yaml:ro
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
      interval: 3s
      retries: 60
    restart: unless-stopped

  # This creates the namespace unless it exists, and ends.
  temporal-namespace:
    image: *temporal-tools
    depends_on:
      temporal: {condition: service_healthy}
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    entrypoint: [/bin/sh, -c]
    command:
      - |
        until temporal operator namespace describe --namespace default; do
          temporal operator namespace create --namespace default
          sleep 2
        done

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
      temporal-namespace: {condition: service_completed_successfully}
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
