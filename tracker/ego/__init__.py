"""The observer's own motion: from its pose, else from the IMU, else none."""
