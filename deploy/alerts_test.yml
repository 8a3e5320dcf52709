# promtool test rules deploy/alerts_test.yml
rule_files: [alerts.yml]
tests:
  - name: a healthy replica, with an hourly table, a paused one and a long first copy
    interval: 1m
    input_series:
      - {series: 'up{job="tideline"}', values: 1x30}
      - {series: 'tideline_lag_seconds{table="orders"}', values: 2x30}
      - {series: 'tideline_planned_lag_seconds{table="orders"}', values: 0x30}
      - {series: 'tideline_lag_seconds{table="hourly"}', values: 0+60x30}
      - {series: 'tideline_planned_lag_seconds{table="hourly"}', values: 3600x30}
      - {series: 'tideline_lag_seconds{table="paused"}', values: 0+60x30}
      - {series: 'tideline_planned_lag_seconds{table="paused"}', values: 0x30}
      - {series: 'tideline_may_lag{table="paused"}', values: 1x30}
      - {series: 'tideline_log_unused{table="paused"}', values: 1x30}
      - {series: 'tideline_failing{table="orders"}', values: 0 0 1 0x27}
      - {series: 'tideline_ready{table="large"}', values: 0x30}
      - {series: 'tideline_rows_upserted_total{table="large"}', values: 0+1000x30}
      - {series: tideline_damaged, values: 0x30}
      - {series: tideline_writes_refused, values: 0x30}
      - {series: tideline_disk_free_bytes, values: 9000000000x30}
      - {series: tideline_wal_held_bytes, values: 0x30}
      - {series: tideline_tables_left_out, values: 0x30}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 30m, exp_samples: []}

  - name: each fault of a table
    interval: 1m
    input_series:
      - {series: 'tideline_lag_seconds{table="stale"}', values: 0+60x30}
      - {series: 'tideline_planned_lag_seconds{table="stale"}', values: 10x30}
      - {series: 'tideline_may_lag{table="stale"}', values: 0x30}
      - {series: 'tideline_failing{table="denied"}', values: 1x30}
      - {series: 'tideline_ready{table="returned"}', values: 0x30}
      - {series: 'tideline_rows_upserted_total{table="returned"}', values: 0x30}
      - {series: 'tideline_log_unused{table="filtered"}', values: 1x30}
      - {series: tideline_damaged, values: 0x30}
    promql_expr_test:
      - expr: count by (alertname, table) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="TidelineLagging", table="stale"}', value: 1}
          - {labels: '{alertname="TidelineFailing", table="denied"}', value: 1}
          - {labels: '{alertname="TidelineNotReady", table="returned"}', value: 1}
          - {labels: '{alertname="TidelineLogUnused", table="filtered"}', value: 1}

  - name: each fault of a replica
    interval: 1m
    input_series:
      - {series: 'up{job="tideline", instance="dead"}', values: 0x30}
      - {series: 'tideline_damaged{instance="damaged"}', values: 1x30}
      - {series: 'tideline_failing{instance="damaged", table="orders"}', values: 1x30}
      - {series: 'tideline_disk_free_bytes{instance="low"}', values: 1000000x30}
      - {series: 'tideline_writes_refused{instance="quota"}', values: 1x30}
      - {series: 'tideline_wal_held_bytes{instance="reader"}', values: 0+10000000x30}
      - {series: 'tideline_tables_left_out{instance="skipping"}', values: 2x30}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="TidelineDown", instance="dead"}', value: 1}
          - {labels: '{alertname="TidelineDamaged", instance="damaged"}', value: 1}
          - {labels: '{alertname="TidelineDiskFull", instance="low"}', value: 1}
          - {labels: '{alertname="TidelineDiskFull", instance="quota"}', value: 1}
          - {labels: '{alertname="TidelineWALHeld", instance="reader"}', value: 1}
          - {labels: '{alertname="TidelineTablesLeftOut", instance="skipping"}', value: 1}
