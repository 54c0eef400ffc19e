"""Checks the pose, the IMU and the scenery against each other, and says which input to trust."""
