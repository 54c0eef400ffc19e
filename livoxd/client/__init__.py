"""For flight-control code: the newest state, and a way to give the service a pose.

    with Client() as client:
        state = client.latest(timeout_s=0.2)
        if state and state.usable and state.primary:
            x, y, z = state.primary.at(time.time_ns()).position

It imports neither numpy, scipy nor the tracker.
"""

from livoxd.client.aircraft import Approach, Relayed, Teammate, Track, World
from livoxd.client.sockets import AsyncClient, Client, PosePublisher
from livoxd.client.state import Odometry, State
from livoxd.client.state import state_of as state_of

__all__ = [
    "Approach",
    "AsyncClient",
    "Client",
    "Odometry",
    "PosePublisher",
    "Relayed",
    "State",
    "Teammate",
    "Track",
    "World",
]
