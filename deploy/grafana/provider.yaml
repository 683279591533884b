apiVersion: 1
providers:
  - name: bciserve
    type: file
    options: { path: /etc/grafana/dashboards }
