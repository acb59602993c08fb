groups:
  - name: shadowprice
    rules:
      - alert: ShadowpriceDown
        expr: up{job="shadowprice"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Unless another server has its networks, clients have stopped."
      - alert: ShadowpriceNetworkUnowned
        expr: max by (job) (shadowprice_networks_known) > sum by (job) (shadowprice_networks_owned)
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No server is running some network. Look at the database, and at the logs."
      - alert: ShadowpriceDatabaseFailing
        expr: shadowprice_store_up == 0 or max without (network) (shadowprice_store_failing) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use its database, so registrations and changes are refused."
      - alert: ShadowpriceNotReadyForOutage
        expr: shadowprice_outage_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Grants from {{ $labels.instance }} would stop if the database did. Check that the servers reach each other."
      - alert: ShadowpriceNetworkRestarted
        expr: increase(shadowprice_network_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A network on {{ $labels.instance }} has panicked, or the database had lost it. The log says which."
      - alert: ShadowpriceGaveUp
        expr: shadowprice_gave_up == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The method on {{ $labels.network }} has diverged or run out of rounds. Grants still fit."
      - alert: ShadowpriceGapHigh
        expr: min_over_time(shadowprice_gap[5m]) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Rates on {{ $labels.network }} have stayed over 1% from optimal. The server may be too small."
      - alert: ShadowpriceOvercommitted
        expr: shadowprice_overcommitted_links > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Clients on {{ $labels.network }} are not acknowledging a cut in capacity."
      - alert: ShadowpriceFloorsDoNotFit
        expr: shadowprice_links_with_shrunk_floors > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Sources on {{ $labels.network }} are getting less than their min_rate."
      - alert: ShadowpriceAgentSilent
        expr: shadowprice_stale_links > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A link agent on {{ $labels.network }} is silent, so its capacity may be out of date."
      - alert: ShadowpriceNearlyFull
        expr: sum without (network) (shadowprice_leases) > 0.9 * shadowprice_max_leases
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} will soon refuse new sources."
