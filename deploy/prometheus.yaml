global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: shadowprice
    authorization:
      credentials_file: /tokens/prometheus
    static_configs:
      - targets: ["shadowprice:50051"]
