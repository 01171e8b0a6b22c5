# Scrapes the three nodes of "tidemark dev". For another cluster, list its HTTP addresses.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tidemark
    static_configs:
      - targets: ["127.0.0.1:7402", "127.0.0.1:7412", "127.0.0.1:7422"]
