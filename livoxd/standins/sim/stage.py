"""All that a scene holds, for one seed: its scenery, and each body on its route."""

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim.caster import Rays, cast
from livoxd.standins.sim.fleet import Body
from livoxd.standins.sim.gaits import move_observer
from livoxd.standins.sim.landscape import Landscape
from livoxd.standins.sim.missions import Airspace, Pilot
from livoxd.standins.sim.motion import STEP_S, Attitude, Flight, Planned
from livoxd.standins.sim.parts import Kit, joined
from livoxd.standins.sim.rigging import rigging
from livoxd.standins.sim.routes import Surroundings, fly_target
from livoxd.standins.sim.scene import Scene, Target
from livoxd.standins.sim.scenery.traffic import carrier
from livoxd.standins.sim.world import World
from tracker.data import Floats, Indices, Mask

AT_REST = np.vstack([np.zeros((2, 3)), np.eye(3)])  # the pose of the scenery, which is body 0


class Stage:
    def __init__(self, scene: Scene, seed: int, site: Surroundings | None = None) -> None:
        """Routes keep clear of the `site`, where there is one, in place of the plain scenery."""
        self.scene, self._seed = scene, seed
        world = World(scene, self.rng(0))
        own = move_observer(scene, site or world, self.rng(2), self.rng(3))
        steps = np.arange(0, len(own.flight.states), 2)
        places = own.flight.states[steps, 0]
        self._landscape = Landscape(scene, site or world, places, steps * STEP_S, self._kit_seed(0))
        self.observer = Body(Kit(0).parts(), own)
        self.aircraft: dict[int, Body] = {}  # by their numbers in the truth
        self.loads: list[tuple[Body, float]] = []  # each with the length of its rope
        self._lines: list[Body] = []
        for number, (target, flight) in enumerate(self._fly_targets(own), 1):
            self._add_target(number, target, flight)
        self._carriers = [self._carrier(own)] if scene.observer.carrier else []
        self._bodies = [*self.aircraft.values(), *self._lines, *self._carriers]
        for number, body in enumerate(self._bodies, 1):
            body.parts["body"] = number
        self._parts = joined([world.parts, self._landscape.parts, *(body.parts for body in self._bodies)])

    def rng(self, *stream: int) -> np.random.Generator:
        """One for each purpose, so that changing one part of a scene leaves the others as they were."""
        return np.random.default_rng([self._seed, *stream])

    def cast(self, rays: Rays, rng: np.random.Generator) -> tuple[Floats, Indices]:
        """Each ray's range and label. It asks each route only where it is now."""
        poses = np.array([AT_REST, *(body.route.pose(rays.now) for body in self._bodies)])
        return cast(self._parts, poses, self._landscape.ground, rays, rng)

    def hides(self, eyes: Floats, places: Floats, times: Floats) -> Mask:
        hidden = self._landscape.hides(eyes, places, times)
        for person in self._carriers:
            hidden |= person.hides(places - eyes, times)
        return hidden

    def _fly_targets(self, own: Planned) -> list[tuple[Target, Flight]]:
        scene, flights = self.scene, list[Flight]()
        targets = [target for target in scene.targets for _ in range(target.count)]
        mount = Rotation.from_euler("xyz", scene.observer.mount_rpy_deg, degrees=True)
        axes, heading = own.attitude.matrices() @ mount.as_matrix(), np.radians(scene.observer.heading_deg)
        airspace = Airspace(self._landscape, own.flight, axes, scene.sensor.edges_deg, heading, [])
        while len(flights) < len(targets):
            target, rng = targets[len(flights)], self.rng(10 + len(flights))
            if target.flight == "waypoints":
                new = [fly_target(target, own.flight, mount, self._landscape, scene.seconds, rng)]
            else:
                new = Pilot(target, airspace, rng).flights()
            flights += new
            airspace.taken += [(flight, target.span / 2) for flight in new]
        return list(zip(targets, flights, strict=True))

    def _add_target(self, number: int, target: Target, flight: Flight) -> None:
        rng = self.rng(7, number)
        self.aircraft[number] = Body.aircraft(number, target, flight, rng)
        if target.rope or target.tether:
            anchor = flight.states[:, 0].mean(axis=0) + rng.normal(0, 1, 3)
            anchor[2] = self._landscape.ground_height(anchor) - 0.1
            self._lines.append(rigging(target, flight, anchor, rng))
        if target.load:
            self.loads.append((self._lines[-1], target.rope))

    def _carrier(self, own: Planned) -> Body:
        carrier(kit := Kit(self._kit_seed(1)))
        return Body(kit.parts(), Planned(own.flight, Attitude.level(own.flight, own.attitude.yaw)))

    def _kit_seed(self, kit: int) -> int:
        return int(self.rng(6, kit).integers(2**63))
