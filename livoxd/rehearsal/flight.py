"""A scene that is stepped a frame at a time, under the user's commands."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from livoxd.client import State
from livoxd.common.axes import Vector
from livoxd.common.errors import InputError
from livoxd.common.names import checked_name
from livoxd.pipeline.swarm.link import SwarmLink
from livoxd.pipeline.swarm.roster import Roster
from livoxd.rehearsal.autopilot import Command, heading_rad
from livoxd.rehearsal.collisions import Collision, Lookout
from livoxd.rehearsal.companion import Clock, Companion
from livoxd.rehearsal.drone import Drone
from livoxd.rehearsal.radio import Air, Radio
from livoxd.settings.loading import load_settings
from livoxd.settings.models import Settings
from livoxd.standins.sim.lidar import START_NS
from livoxd.standins.sim.motion import Route
from livoxd.standins.sim.scene import SPANS_M, Observer, load_scene
from livoxd.standins.sim.stage import Stage

LONE_NAME = "observer"
LATENCY_NS = 8_000_000  # from a frame's end until its state is in hand
GOOD_RADIO = Radio()
KEY, AIR = bytes(32), (11, 3)  # the team's, and a stream of random numbers
FASTEST = 1e6  # far over any limit, and far from overflow


class Rehearsal:
    def __init__(
        self,
        scene: str | Path,
        seed: int = 0,
        *,
        seconds: float | None = None,
        poses: bool = True,
        faults: Iterable[str] | Mapping[str, Iterable[str]] = (),
        radio: Radio | None = GOOD_RADIO,
        config: str | Path | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        """`scene` is a file, or the name of a built-in one. Whatever is wrong raises a `ValueError`.

        With `poses`, each service gets its autopilot's pose. `faults` are as for `livoxd sim --fault`:
        a list for every drone, or one for each name. `config` and `settings` are as `--config` and `--set`.
        `[[drones]]` fly as a swarm over the `radio`, unless that is None.
        """
        if not isinstance(seed, int | np.integer) or seed < 0:
            raise ValueError(f"the seed is a whole number from 0, not {seed!r}")
        try:
            stage = Stage(load_scene(str(scene), seconds), int(seed))
            self.names = tuple(drone.name for drone in stage.scene.drones) or (LONE_NAME,)
            self._clock = Clock(START_NS)
            team = self.names if stage.scene.drones and radio else ()
            links = {name: _link(name, session) for session, name in enumerate(team, 1)}
            self._drones: dict[str, Drone] = {}
            for index, (name, texts) in enumerate(self._for_each_name(faults).items()):
                keys = stage.scene.observers[index]
                chosen = _settings(keys, config, settings or {})
                posed = poses and not keys.fixed
                computer = Companion(chosen, posed, f"{name}-{seed}", self._clock, links.get(name))
                self._drones[name] = Drone(stage, index, texts, computer)
        except InputError as error:
            raise ValueError(str(error)) from None
        self.radio, self._air = radio, Air(links, stage.rng(*AIR))  # the radio may be replaced in flight
        stage.end_at_rest()
        lone = [] if stage.scene.drones else stage.observers
        bodies = [*lone, *stage.aircraft.values()]
        self.targets = tuple(f"target {number + 1}" for number in range(len(bodies) - len(self.names)))
        self._bodies = dict(zip(self.names + self.targets, bodies, strict=True))
        self._lookout = Lookout(stage, self._bodies, [SPANS_M["hull"]] * len(lone) + stage.spans_m)
        self.seconds = stage.scene.seconds
        self._period_ns, self._frames, self._closed = chosen.frame.period_ns, 0, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """The truth and the collisions can still be read."""
        self._closed = True
        self._drones.clear()

    @property
    def time_s(self) -> float:
        """The end of the latest frame, from the start."""
        return self._frames * self._period_ns / 1e9

    @property
    def collisions(self) -> list[Collision]:
        """All so far. The flight goes on through them."""
        return list(self._lookout.collisions)

    def step(self, commands: Mapping[str, Sequence[float] | None] | None = None) -> dict[str, State]:
        """Flies for one frame, and gives each drone's newest state. A refused command changes nothing.

        A command is (forward, left, up, yaw_rate), in the drone's level axes, in m/s and rad/s.
        It lasts for this frame. A drone with none flies its own route.
        """
        if self._closed:
            raise ValueError("this rehearsal is closed; make a new one")
        commands = {} if commands is None else commands
        if not isinstance(commands, Mapping):
            raise ValueError(f"give commands by name, like {{{self.names[0]!r}: (1, 0, 0, 0)}}")
        checked = {name: self._checked(name, command) for name, command in commands.items()}
        for name, drone in self._drones.items():
            drone.obey(checked.get(name))
        from_s = self.time_s
        self._frames += 1
        until_ns = self._frames * self._period_ns + LATENCY_NS
        self._clock.now_ns = START_NS + until_ns
        self._lookout.watch(from_s, self.time_s)
        self._air.deliver(self._clock.now_ns)
        states = {name: drone.sense(until_ns) for name, drone in self._drones.items()}
        self._transmit()
        return states

    def position(self, name: str) -> Vector:
        """Of a drone or a target at `time_s`: the truth, in the scene's world."""
        x, y, z = self._route(name).pose(self.time_s)[0].tolist()
        return x, y, z

    def velocity(self, name: str) -> Vector:
        x, y, z = self._route(name).pose(self.time_s)[1].tolist()
        return x, y, z

    def heading_rad(self, name: str) -> float:
        """Of its nose, from the world's x towards its y."""
        quaternion = self._route(name).attitudes(np.array([self.time_s])).as_quat()[0]
        return math.remainder(heading_rad(quaternion), math.tau)

    def closest_m(self, name: str) -> float:
        """The least distance so far from this drone to any other aircraft, from centre to centre."""
        return self._lookout.closest_m[_known(name, self.names)]

    def _transmit(self) -> None:
        for name, drone in self._drones.items():
            for data in drone.computer.outbox:
                self._air.send(name, data, self._clock.now_ns, self.radio or Radio(loss=1))
            drone.computer.outbox.clear()

    def _route(self, name: str) -> Route:
        return self._bodies[_known(name, self.names + self.targets)].route

    def _for_each_name(self, faults: Iterable[str] | Mapping[str, Iterable[str]]) -> dict[str, list[str]]:
        if not isinstance(faults, Mapping):
            return dict.fromkeys(self.names, _listed(faults))
        given = {_known(name, self.names): _listed(texts) for name, texts in faults.items()}
        return {name: given.get(name, []) for name in self.names}

    def _checked(self, name: str, command: Sequence[float] | None) -> Command | None:
        keys = self._drones[_known(name, self.names)].keys
        if command is None:
            return None
        if not keys.flies:
            raise ValueError(f"{name} takes no command, since the scene has it fixed or walking")
        try:
            sound = len(command) == len(Command._fields) and all(map(math.isfinite, command))
        except (TypeError, OverflowError):
            sound = False
        if not sound or isinstance(command, Mapping):
            raise ValueError(
                f"the command for {name} should be 4 finite numbers, (forward, left, up, yaw_rate), "
                f"and is {command!r}"
            )
        return Command(*(min(max(float(value), -FASTEST), FASTEST) for value in command))


def _known(name: str, names: tuple[str, ...]) -> str:
    if name not in names:
        raise ValueError(f"the name {name!r} is unknown here; choose one of {', '.join(map(repr, names))}")
    return name


def _link(name: str, session: int) -> SwarmLink:
    try:
        return SwarmLink(checked_name(name), KEY, Roster(), session)
    except ValueError as error:
        raise ValueError(f"in a swarm, the name {name!r} {error}") from None


def _listed(texts: Iterable[str]) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts)


def _settings(keys: Observer, config: str | Path | None, given: Mapping[str, object]) -> Settings:
    """The scene says how the sensor is mounted. The environment says nothing, so that a seed is enough."""
    fitted = {"mount.rpy_deg": keys.mount_rpy_deg, "mount.xyz": (0, 0, 0), "pose.endpoint": None}
    overrides = [f"{key}={value}" for key, value in {**fitted, **given}.items()]
    return load_settings(Path(config) if config else None, overrides=overrides, environment={})
