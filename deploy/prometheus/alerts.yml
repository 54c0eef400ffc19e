groups:
  - name: livoxd
    rules:
      - alert: LivoxdDown
        expr: up{job="livoxd"} == 0
        for: 10s
        labels: { severity: critical }
        annotations: { summary: "livoxd on {{ $labels.instance }} cannot be scraped" }

      - alert: LivoxdNoData
        expr: livoxd_status{status="no_data"} == 1
        for: 15s
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} gets no points from its sensor" }

      - alert: LivoxdWarning
        expr: livoxd_warning == 1 and on (instance) livoxd_status{status="degraded"} == 1
        for: 10s
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is degraded by {{ $labels.code }}" }

      - alert: LivoxdRestarted
        expr: changes(process_start_time_seconds{job="livoxd"}[5m]) > 0
        labels: { severity: warning }
        annotations: { summary: "livoxd on {{ $labels.instance }} has restarted" }

      - alert: LivoxdSlow
        expr: histogram_quantile(0.99, sum by (instance, le) (rate(livoxd_frame_latency_seconds_bucket[30s]))) > 0.1
        for: 10s
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} takes longer than a frame to publish" }

      - alert: LivoxdBusy
        expr: rate(process_cpu_seconds_total{job="livoxd"}[30s]) > 0.8
        for: 10s
        labels: { severity: warning }
        annotations: { summary: "livoxd on {{ $labels.instance }} needs nearly a whole core" }

      - alert: LivoxdPacketLoss
        expr: rate(livoxd_packets_lost_total[30s]) > 20
        for: 10s
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} loses over 1 % of its point packets" }

      - alert: LivoxdSensorHot
        expr: livoxd_sensor_temperature_celsius > 80
        for: 30s
        labels: { severity: warning }
        annotations: { summary: "the sensor on {{ $labels.instance }} is hot" }

      - alert: LivoxdBoardHot
        expr: livoxd_board_temperature_celsius > 85
        for: 30s
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} is close to throttling" }
