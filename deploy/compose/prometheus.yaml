global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yaml]

scrape_configs:
  - job_name: paillierd
    dns_sd_configs:
      - {names: [paillierd], type: A, port: 9464, refresh_interval: 5s}
