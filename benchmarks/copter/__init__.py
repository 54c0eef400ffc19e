"""Flies the bridge, the service and `emulate --follow` with ArduCopter's own simulator (SITL)."""
