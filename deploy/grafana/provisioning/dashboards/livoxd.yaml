apiVersion: 1
providers:
  - name: livoxd
    type: file
    options:
      path: /etc/grafana/dashboards
