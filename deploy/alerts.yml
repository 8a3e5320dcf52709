# Prometheus rules for Tideline's /metrics. Add this file under rule_files. alerts_test.yml tests it with promtool.
groups:
  - name: tideline
    rules:
      - alert: TidelineDown
        # Name your scrape job here.
        expr: up{job="tideline"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so its replica stands still."

      - alert: TidelineLagging
        # The planned lag allows for an interval, a schedule, and the budget of a source that bills rows.
        expr: tideline_lag_seconds - tideline_planned_lag_seconds > 300 unless tideline_may_lag == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.table }} lags by 5 minutes more than planned. Its status says why it runs, and when."

      - alert: TidelineFailing
        # A damaged file fails every table, and has an alert of its own.
        expr: tideline_failing == 1 unless ignoring (table) tideline_damaged == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.table }} is failing. Its last_error has the remedy."

      - alert: TidelineNotReady
        # A copy that gets on is no fault.
        expr: tideline_ready == 0 unless tideline_may_lag == 1 unless increase(tideline_rows_upserted_total[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.table }} lacks its first copy, or has consistent: true and is behind its group."

      - alert: TidelineLogUnused
        expr: tideline_log_unused == 1 unless tideline_may_lag == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.table }} has a publication and does not use the log. Its way_reason says why."

      - alert: TidelineTablesLeftOut
        expr: tideline_tables_left_out > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Discovered tables are skipped, or gone from the source. The warnings in status name them."

      - alert: TidelineDamaged
        expr: tideline_damaged == 1
        labels: {severity: critical}
        annotations:
          summary: "replica.db is damaged. Stop Tideline, and run tideline salvage or restore a backup."

      - alert: TidelineDiskFull
        expr: tideline_writes_refused == 1 or tideline_disk_free_bytes < 256 * 1024 * 1024
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The replica's disk is full, or nearly. Free some space, and Tideline goes on."

      - alert: TidelineWALHeld
        expr: tideline_wal_held_bytes > 64 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A reader of replica.db keeps a transaction open, so the WAL grows. End it, or restart that program."
