# GRAFANA_PASSWORD=... docker compose --file deploy/compose.yaml up
# Ports are published on this machine's loopback only. To go beyond it, see docs/access.md.
name: bciserve
services:
  bciserve:
    build: { context: .., target: cpu }
    environment: { BCISERVE_INSECURE: "true" }
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]
    volumes: ["store:/store"]
    restart: unless-stopped
  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "history:/prometheus"]
    restart: unless-stopped
  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: "${GRAFANA_PASSWORD:?Set a password for Grafana's admin.}"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/bciserve.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/bciserve.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/bciserve.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/bciserve.json:ro
    restart: unless-stopped
volumes:
  store:
  history:
