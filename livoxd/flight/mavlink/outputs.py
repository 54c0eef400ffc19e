"""The three things that the bridge can tell an autopilot, and when it must not. It does no I/O."""

import math
from dataclasses import dataclass

import numpy as np

from livoxd.client import State, Track
from livoxd.common.axes import Quaternion, up_of
from livoxd.common.sight import hiding
from livoxd.flight.mavlink.aircraft import everyone
from livoxd.flight.mavlink.autopilot import Autopilot
from livoxd.flight.mavlink.frames import LONG_AGO_NS, Target, degrees_between, swap_world
from livoxd.flight.mavlink.sectors import Sectors, most_cautious
from livoxd.flight.mavlink.targets import MOST_TRAFFIC, Follower, TeammateFollower, Traffic
from livoxd.flight.mavlink.wire import Sender, size_of
from livoxd.pipeline.scan import Scan
from livoxd.pipeline.warnings import in_words
from protocol.mask import ViewMask

TRAFFIC_HZ = 2
LINE_SHARE = 0.7  # of a serial line: past its capacity, messages would queue and come late
SCANS_LATE_NS = 10**9
AGREED_DEG, DISAGREED_NS = 5.0, 10**9  # the service's attitude is good to 3°
_BLINDING = ("mount_mismatch", "sensor_blocked")  # obstacles would be on the wrong side, or missed


@dataclass(frozen=True)
class Options:
    outputs: frozenset[str]
    own_system: int
    system: int | None = None
    target: int | str | None = None  # a track's id, or a teammate's name
    poses: bool = True  # whether they have somewhere to go
    baud: int | None = None

    @property
    def targets(self) -> bool:
        return bool(self.outputs & {"follow-target", "adsb"})


class Pace:
    """Lets through so many calls a second, on average."""

    def __init__(self, rate_hz: float) -> None:
        self._step_ns, self._due_ns = round(1e9 / rate_hz), LONG_AGO_NS

    def allows(self, now_ns: int) -> bool:
        if now_ns < self._due_ns:
            return False
        self._due_ns = max(self._due_ns, now_ns - self._step_ns // 2) + self._step_ns
        return True


def frame_pace(options: Options) -> Pace:
    """For the outputs that go with every frame, which a slow serial line cannot carry."""
    if not options.baud:
        return Pace(math.inf)
    each = {"follow-target": size_of("FOLLOW_TARGET"), "obstacles": size_of("OBSTACLE_DISTANCE")}
    traffic = TRAFFIC_HZ * MOST_TRAFFIC * size_of("ADSB_VEHICLE") * ("adsb" in options.outputs)
    room = options.baud / 10 * LINE_SHARE - traffic
    return Pace(room / max(sum(each.get(output, 0) for output in options.outputs), 1))


class Targets:
    """FOLLOW_TARGET and ADSB_VEHICLE."""

    def __init__(self, options: Options, sender: Sender) -> None:
        self._options, self._sender = options, sender
        wanted = options.target
        self.follower = TeammateFollower(wanted) if isinstance(wanted, str) else Follower(wanted)
        self._traffic = Traffic()
        self._follow_pace, self._traffic_pace = frame_pace(options), Pace(TRAFFIC_HZ)
        self.following = False

    def send(self, state: State, autopilot: Autopilot, follow_system: int | None, now_ns: int) -> None:
        own = autopilot.in_world(now_ns - round(state.age_s * 1e9))
        if follow_system:
            track = self.follower.track(state, own)
            self.following = track is not None
            if track and (target := _target(track, state, autopilot)) and self._follow_pace.allows(now_ns):
                self._sender.follow_target(target, now_ns - (autopilot.offset_ns or 0), follow_system)
        aircraft = everyone(state, own) if "adsb" in self._options.outputs else []
        if aircraft and self._traffic_pace.allows(now_ns):
            for track, slot in self._traffic.choose(aircraft):
                if target := _target(track, state, autopilot):
                    self._sender.traffic(target, slot)


def why_no_targets(state: State, autopilot: Autopilot, now_ns: int) -> str:
    if jump := autopilot.jumps.recent(now_ns):
        return jump
    if "pose_mismatch" in state.warnings:
        return "the service has set our pose aside (pose_mismatch), and its log says why"
    if "mount_mismatch" in state.warnings:
        return f"{in_words('mount_mismatch')} (mount_mismatch)"
    if state.ego != "pose":
        return "the service is not using our poses; check its pose.endpoint"
    return "" if autopilot.located(now_ns) else "the autopilot has no global position"


def _target(track: Track, state: State, autopilot: Autopilot) -> Target | None:
    track = track.at(track.time_ns + round(state.age_s * 1e9))
    if track.world and (place := autopilot.place_of(track.world.position)):
        return Target(track, place, swap_world(track.world.velocity))
    return None


class Obstacles:
    """OBSTACLE_DISTANCE. With no fresh picture nothing is sent, so that the autopilot times out."""

    def __init__(self, options: Options, sender: Sender) -> None:
        self._sender, self._sectors, self._pace = sender, Sectors(), frame_pace(options)
        self._unsent_ns: int | None = None  # the time of the latest scan, until it is sent
        self._scanned_ns, self._trouble = LONG_AGO_NS, ""
        self._agreed_ns, self._disagreement = LONG_AGO_NS, ""
        self._located: list[str] = []  # warnings for which the scan says which sectors they hide

    def add(self, scan: Scan, now_ns: int) -> None:
        self._sectors.add(scan)
        self._unsent_ns, self._scanned_ns = scan.time_ns, now_ns
        self._located = ["fov_masked"] * (scan.mask != ViewMask())

    def send(self, state: State, autopilot: Autopilot, heeds_unknown: bool, now_ns: int) -> None:
        """A frame's state and its scan come on two sockets, in either order. This waits for both."""
        if state.time_ns != self._unsent_ns:
            return
        self._unsent_ns, held_ns = None, now_ns - round(state.age_s * 1e9)
        attitudes = self._attitudes(autopilot.attitude(held_ns), state.attitude, now_ns)
        if blinding := [code for code in _BLINDING if code in state.warnings]:
            self._trouble = f"no obstacles are sent: {in_words(blinding[0])} ({blinding[0]})"
        elif not attitudes:
            self._trouble = (
                "no obstacles are sent: neither the service nor the autopilot says which way is down"
            )
        elif self._pace.allows(now_ns):
            dimming = [code for code in hiding(state.warnings) if code not in self._located]
            aircraft = everyone(state)
            pictures = [self._sectors.distances(each, aircraft, sure=not dimming) for each in attitudes]
            distances = most_cautious(pictures)
            blind = bool(np.isnan(distances).all())
            if dimming:
                self._trouble = f"no sector is reported clear: {in_words(dimming[0])} ({dimming[0]})"
            else:
                self._trouble = (
                    "every sector is unknown; check the mount, the mask and the packet loss" * blind
                )
            if heeds_unknown or not blind:
                self._sender.obstacles(distances.tolist(), held_ns - (autopilot.offset_ns or 0))

    def trouble(self, now_ns: int) -> str:
        if now_ns - self._scanned_ns > SCANS_LATE_NS:
            return "no obstacles are sent: the service gives no points; check its log and its version"
        return self._trouble or self._disagreement

    def _attitudes(
        self, autopilots: Quaternion | None, services: Quaternion | None, now_ns: int
    ) -> list[Quaternion]:
        """The autopilot's is the better, unless the mount is set wrongly. Where they differ, both count."""
        apart_deg = degrees_between(up_of(autopilots), up_of(services)) if autopilots and services else 0.0
        known = [attitude for attitude in (autopilots, services) if attitude]
        if apart_deg < AGREED_DEG:
            self._agreed_ns, self._disagreement = now_ns, ""
            return known[:1]
        if now_ns - self._agreed_ns > DISAGREED_NS and not self._disagreement:
            self._disagreement = (
                f"the autopilot's tilt and the service's differ by {apart_deg:.0f}°, so what is level by "
                f"either is an obstacle; check mount.rpy_deg"
            )
        return known
