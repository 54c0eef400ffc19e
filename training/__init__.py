"""Rebuilds the detector's weights from the simulator. The service does not need it."""
