"""What runs on the drone: the service, and the bridge to the autopilot."""
