"""All that a scene holds, for one seed: its scenery, and each body on its route."""

import numpy as np
from scipy.spatial.transform import Rotation

from livoxd.standins.sim import airframes
from livoxd.standins.sim.caster import Rays, cast
from livoxd.standins.sim.fleet import Body
from livoxd.standins.sim.gaits import move_observer
from livoxd.standins.sim.landscape import Landscape
from livoxd.standins.sim.missions import Airspace, Pilot
from livoxd.standins.sim.motion import STEP_S, Attitude, Flight, Planned
from livoxd.standins.sim.parts import Kit, joined
from livoxd.standins.sim.rigging import rigging
from livoxd.standins.sim.routes import Surroundings, fly_target
from livoxd.standins.sim.scene import Drone, Scene, Target
from livoxd.standins.sim.scenery.traffic import carrier
from livoxd.standins.sim.world import World
from tracker.data import Floats, Indices, Mask

AT_REST = np.vstack([np.zeros((2, 3)), np.eye(3)])  # the pose of the scenery, which is body 0
FIRST_STRANGER = 9  # in the truth, unless the team needs that number
APART_M, TRIES = 1.5, 12  # a drone's random route is drawn again if it comes nearer than this to a teammate


class Stage:
    """To fly an observer from outside, replace the `route` of its body. Nothing else here changes."""

    def __init__(self, scene: Scene, seed: int, site: Surroundings | None = None) -> None:
        """Routes keep clear of the `site`, where there is one, in place of the plain scenery."""
        self.scene, self._seed = scene, seed
        world, routes = World(scene, self.rng(0)), list[Planned]()
        for _ in scene.observers:
            routes.append(self._plan(site or world, routes))
        steps = np.arange(0, len(routes[0].flight.states), 2)
        places = np.concatenate([route.flight.states[steps, 0] for route in routes])
        times = np.tile(steps * STEP_S, len(routes))
        self._landscape = Landscape(scene, site or world, places, times, _kit_seed(self.rng(6, 0)))

        self.observers = [self._observer(index, route) for index, route in enumerate(routes)]
        self.aircraft = dict(
            enumerate(self.observers if scene.drones else [], 1)
        )  # by their numbers in the truth
        self.spans_m = [_airframe_of(drone).span for drone in scene.drones]  # of those aircraft
        self.loads: list[tuple[Body, float]] = []  # each with the length of its rope
        self._lines: list[Body] = []
        first = max(FIRST_STRANGER, len(routes) + 1) if scene.drones else 1
        for number, (target, flight) in enumerate(self._fly_targets(routes), first):
            self._add_target(number, target, flight)
        self._carriers = {
            index: self._carrier(index, route)
            for index, route in enumerate(routes)
            if scene.observers[index].carrier
        }
        self._bodies = [*self.aircraft.values(), *self._lines, *self._carriers.values()]
        for number, body in enumerate(self._bodies, 1):
            body.parts["body"] = number
        self.plain_parts, self.detailed_parts = world.parts, self._landscape.parts
        self._parts = joined([world.parts, self._landscape.parts, *(body.parts for body in self._bodies)])

    def rng(self, *stream: int, observer: int = 0) -> np.random.Generator:
        """One for each purpose, so that changing one part of a scene leaves the others as they were."""
        return np.random.default_rng(
            np.random.SeedSequence([self._seed, *stream], spawn_key=[observer] * bool(observer))
        )

    def end_at_rest(self) -> None:
        """So that time may run on past the scene's end."""
        for body in [*self.observers * (not self.scene.drones), *self._bodies]:
            assert isinstance(body.route, Planned)
            body.route = body.route.ending_at_rest()

    def cast(self, observer: int, rays: Rays, rng: np.random.Generator) -> tuple[Floats, Indices]:
        """Each ray's range and label. It asks each route only where it is now."""
        poses = np.array([AT_REST, *(body.route.pose(rays.now) for body in self._bodies)])
        unseen = observer + 1 if self.scene.drones else -1
        return cast(self._parts, poses, self._landscape.ground, rays, rng, unseen)

    def hides(self, observer: int, eyes: Floats, places: Floats, times: Floats) -> Mask:
        hidden = self._landscape.hides(eyes, places, times)
        if person := self._carriers.get(observer):
            hidden |= person.hides(places - eyes, times)
        return hidden

    def _plan(self, surroundings: Surroundings, earlier: list[Planned]) -> Planned:
        index, tried = len(earlier), []
        keys, rngs = self.scene.observers[index], (self.rng(2, observer=index), self.rng(3, observer=index))
        for _ in range(1 if keys.fixed or keys.waypoints else TRIES):
            route = move_observer(self.scene, keys, surroundings, *rngs)
            offsets = [route.flight.states[::5, 0] - other.flight.states[::5, 0] for other in earlier]
            tried.append((np.linalg.norm(np.reshape(offsets, (-1, 3)), axis=1).min(initial=APART_M), route))
            if tried[-1][0] >= APART_M:
                break
        return max(tried, key=lambda entry: entry[0])[1]

    def _observer(self, index: int, route: Planned) -> Body:
        if not self.scene.drones:
            return Body(Kit(0).parts(), route)
        parts = airframes.build(_airframe_of(self.scene.drones[index]), _kit_seed(self.rng(7, index + 1)))
        parts["label"] = index + 1
        return Body(parts, route)

    def _fly_targets(self, routes: list[Planned]) -> list[tuple[Target, Flight]]:
        """Around the first observer, and clear of the others."""
        scene, own, flights = self.scene, routes[0], list[Flight]()
        targets = [target for target in scene.targets for _ in range(target.count)]
        mount = Rotation.from_euler("xyz", scene.observer.mount_rpy_deg, degrees=True)
        axes, heading = own.attitude.matrices() @ mount.as_matrix(), scene.observer.course
        airspace = Airspace(self._landscape, own.flight, axes, scene.sensor.edges_deg, heading, [])
        for route, drone in zip(routes[1:], scene.drones[1:], strict=True):
            airspace.taken.append((route.flight, _airframe_of(drone).span / 2))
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
        self.spans_m.append(target.span)
        if target.rope or target.tether:
            anchor = flight.states[:, 0].mean(axis=0) + rng.normal(0, 1, 3)
            anchor[2] = self._landscape.ground_height(anchor) - 0.1
            self._lines.append(rigging(target, flight, anchor, rng))
        if target.load:
            self.loads.append((self._lines[-1], target.rope))

    def _carrier(self, index: int, own: Planned) -> Body:
        carrier(kit := Kit(_kit_seed(self.rng(6, 1, observer=index))))
        return Body(kit.parts(), Planned(own.flight, Attitude.level(own.flight, own.attitude.yaw)))


def _kit_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _airframe_of(drone: Drone) -> Target:
    return Target(airframe=drone.airframe, size=drone.size, reflectance=drone.reflectance)
