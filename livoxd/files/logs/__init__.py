"""Logs of where a body was, as odometry, motion capture and RTK write them. Start at `reader.py`."""
