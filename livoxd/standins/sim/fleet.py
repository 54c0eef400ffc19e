"""What rides on a route: aircraft, and the person who carries the sensor."""

from dataclasses import dataclass

import numpy as np

from livoxd.standins.sim import airframes
from livoxd.standins.sim.motion import STEP_S, Attitude, Flight, Planned, Route, banked, wobble
from livoxd.standins.sim.parts import Parts
from livoxd.standins.sim.scene import Target
from livoxd.standins.sim.sightlines import Obstacles
from tracker.data import Floats, Mask

TURN_DEG_S = 60.0


@dataclass
class Body:
    """Its route may be replaced between two frames."""

    parts: Parts
    route: Route

    @classmethod
    def aircraft(cls, number: int, target: Target, flight: Flight, rng: np.random.Generator) -> "Body":
        parts = airframes.build(target, int(rng.integers(2**63)))
        parts["label"] = number
        if target.plain:
            attitude = Attitude.level(flight)
        elif target.airframe == "aeroplane":
            attitude = Attitude.of_matrices(banked(flight))
        elif target.airframe == "blimp":
            yaw = wobble(np.arange(len(flight.states)) * STEP_S, 1.0, (0.01, 0.06), rng)[:, 0]
            attitude = Attitude.level(flight, yaw + rng.uniform(0, 2 * np.pi))
        else:
            attitude = Attitude.flying(flight, TURN_DEG_S, False, rng, heading=rng.uniform(0, 2 * np.pi))
        return cls(parts, Planned(flight, attitude))

    def hides(self, sights: Floats, times: Floats) -> Mask:
        """Whether it blocks each line from its own origin."""
        lines = self.route.attitudes(times).apply(sights, inverse=True)
        return Obstacles(self.parts).free_paths(np.zeros_like(lines), lines, times) > 1
