apiVersion: 1
providers:
  - name: pitwatch
    type: file
    options:
      path: /etc/grafana/dashboards
