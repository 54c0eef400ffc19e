"""Find and follow drones in LiDAR returns: arrays in, tracks out.

estimate = Tracker(TrackerConfig()).step(Frame(time=0.1, points=xyz))
"""

from tracker.config import TrackerConfig
from tracker.data import Estimate, Frame, ImuSamples, Odometry, Poses, Relayed, Teammate, Track, WorldState
from tracker.tracker import Tracker

__all__ = [
    "Estimate",
    "Frame",
    "ImuSamples",
    "Odometry",
    "Poses",
    "Relayed",
    "Teammate",
    "Track",
    "Tracker",
    "TrackerConfig",
    "WorldState",
]
