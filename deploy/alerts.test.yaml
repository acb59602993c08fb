# For `promtool test rules`. All is well for twenty minutes, and then everything goes wrong.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="shadowprice", instance="a"}'
        values: 1x20 0x20
      - series: 'shadowprice_networks_known{job="shadowprice", instance="a"}'
        values: 2x20 2x20
      - series: 'shadowprice_networks_owned{job="shadowprice", instance="a"}'
        values: 2x20 1x20
      - series: 'shadowprice_store_up{job="shadowprice", instance="a"}'
        values: 1x20 1x20
      - series: 'shadowprice_outage_ready{job="shadowprice", instance="a"}'
        values: 1x20 0x20
      - series: 'shadowprice_network_restarts_total{job="shadowprice", instance="a"}'
        values: 0x20 0+1x20
      - series: 'shadowprice_max_leases{job="shadowprice", instance="a"}'
        values: 100x20 100x20
      - series: 'shadowprice_store_failing{job="shadowprice", instance="a", network="wan"}'
        values: 0x20 1x20
      - series: 'shadowprice_gave_up{job="shadowprice", instance="a", network="wan"}'
        values: 0x20 1x20
      - series: 'shadowprice_gap{job="shadowprice", instance="a", network="wan"}'
        values: 0.0001x20 0.1x20
      - series: 'shadowprice_overcommitted_links{job="shadowprice", instance="a", network="wan"}'
        values: 0x20 1x20
      - series: 'shadowprice_links_with_shrunk_floors{job="shadowprice", instance="a", network="wan"}'
        values: 0x20 1x20
      - series: 'shadowprice_stale_links{job="shadowprice", instance="a", network="wan"}'
        values: 0x20 1x20
      - series: 'shadowprice_leases{job="shadowprice", instance="a", network="wan"}'
        values: 50x20 95x20
    promql_expr_test:
      - expr: count(ALERTS)
        eval_time: 20m
        exp_samples: []
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples: [{ labels: "{}", value: 11 }]
  # A server of the fleet is replaced, and later one network panics once.
  - interval: 1m
    input_series:
      - series: 'shadowprice_outage_ready{job="shadowprice", instance="a"}'
        values: 1x4 0x2 1x40
      - series: 'shadowprice_network_restarts_total{job="shadowprice", instance="a"}'
        values: 0x19 1x30
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 21m
        exp_samples: [{ labels: '{alertname="ShadowpriceNetworkRestarted"}', value: 1 }]
      - expr: count(ALERTS)
        eval_time: 40m
        exp_samples: []
