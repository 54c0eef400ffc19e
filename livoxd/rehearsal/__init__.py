"""For trying flight-control code with the loop closed, before it flies.

with Rehearsal("scene.toml", seed=1) as flight:
    states = flight.step({"alpha": (forward, left, up, yaw_rate)})
    flight.position("alpha")
"""

from livoxd.rehearsal.collisions import Collision
from livoxd.rehearsal.flight import Rehearsal
from livoxd.rehearsal.radio import Radio

__all__ = ["Collision", "Radio", "Rehearsal"]
