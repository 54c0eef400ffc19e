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

      # Short faults fall between scrapes, or end before `for` does. These two go by the time that the
      # service has counted, once the sensor's start has left the window.
      - alert: LivoxdDropouts
        expr: >
          rate(livoxd_status_seconds_total{status="no_data"}[2m]) > 0.02
          and on (instance) sum by (instance) (livoxd_status_seconds_total) > 140
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} had no data for over 2 % of the last two minutes" }

      - alert: LivoxdOftenDegraded
        expr: >
          rate(livoxd_status_seconds_total{status="degraded"}[2m]) > 0.1
          and on (instance) sum by (instance) (livoxd_status_seconds_total) > 140
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} was degraded for over 10 % of the last two minutes" }

      - alert: LivoxdPoseMismatch
        expr: rate(livoxd_warning_seconds_total{code="pose_mismatch"}[30s]) > 0.1
        labels: { severity: warning }
        annotations: { summary: "the pose on {{ $labels.instance }} disagrees with the other inputs" }

      - alert: LivoxdImuMismatch
        expr: rate(livoxd_warning_seconds_total{code="imu_mismatch"}[30s]) > 0.1
        labels: { severity: warning }
        annotations: { summary: "the IMU on {{ $labels.instance }} disagrees with the other inputs" }

      # These three cover the warnings under which a state is not `sighted`.
      - alert: LivoxdViewMasked
        expr: rate(livoxd_warning_seconds_total{code="fov_masked"}[30s]) > 0.1
        labels: { severity: critical }
        annotations: { summary: "a mask in the sensor on {{ $labels.instance }} hides part of its view" }

      - alert: LivoxdObscured
        expr: rate(livoxd_warning_seconds_total{code="obscured"}[30s]) > 0.1
        labels: { severity: critical }
        annotations: { summary: "rain, snow or dust can hide a drone from {{ $labels.instance }}" }

      - alert: LivoxdNotSighted
        expr: >
          rate(livoxd_warning_seconds_total{code=~"sensor_health|sensor_blocked|view_lost|packet_loss|overload|too_fast|motion_lost|mount_mismatch"}[30s]) > 0.1
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.code }} can hide a drone from {{ $labels.instance }}" }

      - alert: LivoxdTeammateSilent
        expr: livoxd_teammate_heard_seconds > 5
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} no longer hears {{ $labels.teammate }}" }

      - alert: LivoxdSwarmTrouble
        expr: livoxd_swarm_trouble == 1
        for: 10s
        labels: { severity: warning }
        annotations: { summary: "the swarm's link on {{ $labels.instance }} has trouble: {{ $labels.kind }}" }

      - alert: LivoxdRecordingFails
        expr: rate(livoxd_packets_unrecorded_total[30s]) > 0
        labels: { severity: warning }
        annotations: { summary: "the recording on {{ $labels.instance }} is missing packets" }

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
