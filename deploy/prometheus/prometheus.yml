global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: bciserve
    # With TLS and tokens:
    # scheme: https
    # tls_config: { ca_file: ca.pem }
    # authorization: { credentials_file: token }
    static_configs:
      - targets: ["bciserve:8080"] # each replica, and not the proxy
