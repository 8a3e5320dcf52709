source: ${DATABASE_URL}
sourceId: shop
interval: 5s
tables:
  - table: customers
  - table: orders
    cursorColumn: updated_at
    reconcile: 1h
