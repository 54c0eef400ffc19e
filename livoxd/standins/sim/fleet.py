"""What rides on a flight: aircraft, and the person who carries the sensor."""

from dataclasses import dataclass

import numpy as np

from livoxd.standins.sim import airframes
from livoxd.standins.sim.caster import Placed, free_paths
from livoxd.standins.sim.motion import Attitude, Flight, banked
from livoxd.standins.sim.parts import Parts, motion_at
from livoxd.standins.sim.scene import Target
from tracker.data import Floats, Mask

TURN_DEG_S = 60.0


@dataclass(frozen=True)
class Body:
    """Parts that ride on a flight."""

    parts: Parts
    flight: Flight
    attitudes: Floats  # body to world, as a matrix for each of the flight's steps
    halo_deg: float = 0.0

    @classmethod
    def aircraft(cls, number: int, target: Target, flight: Flight, rng: np.random.Generator) -> "Body":
        parts = airframes.build(target, int(rng.integers(2**63)))
        parts["owner"] = number
        if target.airframe == "aeroplane":
            return cls(parts, flight, banked(flight), target.halo_deg)
        attitude = Attitude(flight, TURN_DEG_S, False, rng, heading=rng.uniform(0, 2 * np.pi))
        return cls(parts, flight, attitude.matrices(), target.halo_deg)

    def placed(self, eye: Floats, now: float) -> Placed:
        position, velocity, _ = self.flight.at(now)
        to_world, parts = self.attitudes[self.flight.step(now)], self.parts.copy()
        parts["axes"] = parts["axes"] @ to_world.T
        if self.halo_deg:
            halo = airframes.halo(self.halo_deg, parts["owner"][0], position - eye)
            parts = joined([parts, halo])
        centres = motion_at(parts, now)[0]
        return Placed(parts, centres @ to_world.T + position, np.broadcast_to(velocity, centres.shape))

    def hides(self, sights: Floats, times: Floats) -> Mask:
        """Whether it blocks each line from its own origin."""
        lines = np.einsum("nji,nj->ni", self.attitudes[self.flight.step(times)], sights)
        parts = np.tile(self.parts, len(times))
        centres = motion_at(parts, times.repeat(len(self.parts)))[0]
        crossed = free_paths(parts, -centres, lines.repeat(len(self.parts), axis=0))
        return np.asarray(crossed.reshape(len(times), -1).sum(axis=1) > 1)


def joined(tables: list[Parts]) -> Parts:
    """As bytes, because numpy would copy them field by field."""
    return np.concatenate([table.view(np.uint8) for table in tables]).view(tables[0].dtype)


def together(groups: list[Placed]) -> Placed:
    parts, centres, velocities = zip(*groups, strict=True)
    return Placed(joined(list(parts)), np.concatenate(centres), np.concatenate(velocities))
