# One entry for each drone. Prometheus reads changes without a restart.
# On each drone, set metrics.listen to an address that the ground station can reach.
- targets: ["127.0.0.1:9356"]
  labels: { instance: local }
