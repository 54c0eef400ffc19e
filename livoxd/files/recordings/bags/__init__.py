"""ROS 1 and ROS 2 bags. They need the `bags` extra, which only `kinds.py` does without."""
