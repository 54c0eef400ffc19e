# promtool test rules alerts.test.yml
# Each alert is quiet at first, and fires once its fault has begun.
rule_files: [alerts.yml]
evaluation_interval: 2s

tests:
  - interval: 2s
    input_series:
      - { series: 'up{job="livoxd",instance="a"}', values: 1x29 0x30 }
    alert_rule_test:
      - { alertname: LivoxdDown, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdDown
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, job: livoxd }
            exp_annotations: { summary: "livoxd on a cannot be scraped" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_status{status="no_data",instance="a"}', values: 1x5 0x23 1x30 }
    alert_rule_test:
      - { alertname: LivoxdNoData, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdNoData
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, status: no_data }
            exp_annotations: { summary: "a gets no points from its sensor" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_warning{code="no_imu",instance="a"}', values: 1x60 }
      - { series: 'livoxd_status{status="degraded",instance="a"}', values: 0x29 1x30 }
    alert_rule_test:
      - { alertname: LivoxdWarning, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdWarning
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, code: no_imu }
            exp_annotations: { summary: "a is degraded by no_imu" }

  - interval: 2s
    input_series:
      - { series: 'process_start_time_seconds{job="livoxd",instance="a"}', values: 1x29 2x30 }
    alert_rule_test:
      - { alertname: LivoxdRestarted, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdRestarted
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, job: livoxd }
            exp_annotations: { summary: "livoxd on a has restarted" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_frame_latency_seconds_bucket{le="0.1",instance="a"}', values: 0+20x29 600x30 }
      - { series: 'livoxd_frame_latency_seconds_bucket{le="0.25",instance="a"}', values: 0+20x60 }
      - { series: 'livoxd_frame_latency_seconds_bucket{le="+Inf",instance="a"}', values: 0+20x60 }
    alert_rule_test:
      - { alertname: LivoxdSlow, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdSlow
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a takes longer than a frame to publish" }

  - interval: 2s
    input_series:
      - { series: 'process_cpu_seconds_total{job="livoxd",instance="a"}', values: 0+0.6x29 18+1.9x30 }
    alert_rule_test:
      - { alertname: LivoxdBusy, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdBusy
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, job: livoxd }
            exp_annotations: { summary: "livoxd on a needs nearly a whole core" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_packets_lost_total{instance="a"}', values: 0+4x29 120+200x30 }
    alert_rule_test:
      - { alertname: LivoxdPacketLoss, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdPacketLoss
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a loses over 1 % of its point packets" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_sensor_temperature_celsius{instance="a"}', values: 60x29 85x30 }
    alert_rule_test:
      - { alertname: LivoxdSensorHot, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdSensorHot
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "the sensor on a is hot" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_board_temperature_celsius{instance="a"}', values: 60x29 90x30 }
    alert_rule_test:
      - { alertname: LivoxdBoardHot, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdBoardHot
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "a is close to throttling" }

  # Ten seconds for the motor to start, and much later two dropouts of three seconds.
  - interval: 2s
    input_series:
      - { series: 'livoxd_status_seconds_total{status="no_data",instance="a"}', values: 0+2x4 10x115 13x14 16x14 }
      - { series: 'livoxd_status_seconds_total{status="ok",instance="a"}', values: 0x4 0+2x115 229+2x14 256+2x14 }
    alert_rule_test:
      - { alertname: LivoxdDropouts, eval_time: 30s, exp_alerts: [] }
      - { alertname: LivoxdDropouts, eval_time: 230s, exp_alerts: [] }
      - alertname: LivoxdDropouts
        eval_time: 290s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, status: no_data }
            exp_annotations: { summary: "a had no data for over 2 % of the last two minutes" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_status_seconds_total{status="degraded",instance="a"}', values: 0x99 0+0.5x50 }
      - { series: 'livoxd_status_seconds_total{status="ok",instance="a"}', values: 0+2x99 200+1.5x50 }
    alert_rule_test:
      - { alertname: LivoxdOftenDegraded, eval_time: 190s, exp_alerts: [] }
      - alertname: LivoxdOftenDegraded
        eval_time: 290s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, status: degraded }
            exp_annotations: { summary: "a was degraded for over 10 % of the last two minutes" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_warning_seconds_total{code="pose_mismatch",instance="a"}', values: 0x29 0+0.5x30 }
    alert_rule_test:
      - { alertname: LivoxdPoseMismatch, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdPoseMismatch
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, code: pose_mismatch }
            exp_annotations: { summary: "the pose on a disagrees with the other inputs" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_warning_seconds_total{code="imu_mismatch",instance="a"}', values: 0x29 0+0.5x30 }
    alert_rule_test:
      - { alertname: LivoxdImuMismatch, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdImuMismatch
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, code: imu_mismatch }
            exp_annotations: { summary: "the IMU on a disagrees with the other inputs" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_warning_seconds_total{code="fov_masked",instance="a"}', values: 0x29 0+0.5x30 }
    alert_rule_test:
      - { alertname: LivoxdViewMasked, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdViewMasked
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, code: fov_masked }
            exp_annotations: { summary: "a mask in the sensor on a hides part of its view" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_warning_seconds_total{code="obscured",instance="a"}', values: 0x29 0+0.5x30 }
    alert_rule_test:
      - { alertname: LivoxdObscured, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdObscured
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, code: obscured }
            exp_annotations: { summary: "rain, snow or dust can hide a drone from a" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_packets_unrecorded_total{instance="a"}', values: 0x29 0+4500x30 }
    alert_rule_test:
      - { alertname: LivoxdRecordingFails, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdRecordingFails
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: "the recording on a is missing packets" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_warning_seconds_total{code="view_lost",instance="a"}', values: 0x29 0+0.5x30 }
      - { series: 'livoxd_warning_seconds_total{code="no_pose",instance="a"}', values: 0+2x60 }
    alert_rule_test:
      - { alertname: LivoxdNotSighted, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdNotSighted
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, code: view_lost }
            exp_annotations: { summary: "view_lost can hide a drone from a" }

  - interval: 2s
    input_series:
      - { series: 'livoxd_teammate_heard_seconds{teammate="bravo",instance="a"}', values: 0.1x29 1+2x30 }
      - { series: 'livoxd_teammate_heard_seconds{teammate="charlie",instance="a"}', values: 0.4x60 }
      - { series: 'livoxd_swarm_trouble{kind="key",instance="a"}', values: 0x29 1x30 }
    alert_rule_test:
      - { alertname: LivoxdTeammateSilent, eval_time: 50s, exp_alerts: [] }
      - { alertname: LivoxdSwarmTrouble, eval_time: 50s, exp_alerts: [] }
      - alertname: LivoxdTeammateSilent
        eval_time: 70s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, teammate: bravo }
            exp_annotations: { summary: "a no longer hears bravo" }
      - alertname: LivoxdSwarmTrouble
        eval_time: 110s
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, kind: key }
            exp_annotations: { summary: "the swarm's link on a has trouble: key" }
