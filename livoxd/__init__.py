"""Track drones with a Livox Mid-360, and publish their state over ZeroMQ."""
