"""What the bridge does with each message and each frame. It does no I/O, and reads no clock."""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from livoxd.client import State
from livoxd.flight.mavlink.autopilot import Autopilot, Pose
from livoxd.flight.mavlink.frames import LONG_AGO_NS
from livoxd.flight.mavlink.outputs import Obstacles, Options, Pace, Targets, why_no_targets
from livoxd.flight.mavlink.roll import Roll, Vehicle
from livoxd.flight.mavlink.status import Status
from livoxd.flight.mavlink.streams import FAST, Streams
from livoxd.flight.mavlink.wire import Sender
from livoxd.pipeline.scan import Scan

GROUND_STATION = 255  # its heartbeat arms ArduPilot's failsafe for a lost ground station
GREETING_HZ = 2
QUIET_NS, UNPOSED_NS = 3 * 10**9, 10**9
SLOW_POSES_HZ, POSES_COUNTED = 8, 10


class Bridge:
    def __init__(self, options: Options, write: Callable[[bytes], None]) -> None:
        self._options, self._roll, self._greeting = options, Roll(options.system), Pace(GREETING_HZ)
        self._sender = Sender(write, self._system_beside(options.system))
        self._targets = Targets(options, self._sender) if options.targets else None
        self._obstacles = Obstacles(options, self._sender) if "obstacles" in options.outputs else None
        self.vehicle: Vehicle | None = None
        self._autopilot, self._streams = Autopilot("", 0), Streams((), None, 0)
        self._state: State | None = None
        self._heard_ns, self._posed_ns = LONG_AGO_NS, deque([LONG_AGO_NS], POSES_COUNTED)

    def on_message(self, message: Any, now_ns: int) -> Pose | None:
        if message.get_type() == "HEARTBEAT":
            self._roll.hear(message, now_ns)
            self._adopt(now_ns)
        if not self.is_ours(message):
            return None
        self._heard_ns, reboots = now_ns, self._autopilot.reboots
        self._streams.receive(message)
        pose = self._autopilot.receive(message, now_ns)
        if self._autopilot.reboots != reboots:
            self._ask_afresh(now_ns)
        if pose:
            self._posed_ns.append(now_ns)
        return pose

    def is_ours(self, message: Any) -> bool:
        source = message.get_srcSystem(), message.get_srcComponent()
        return self.vehicle is not None and source == self.vehicle.address

    def on_state(self, state: State, now_ns: int) -> None:
        """Call it once for each state."""
        self._state = state
        if self._targets:
            self._targets.follower.watch(state)
            unfit = self._link_trouble(now_ns) or self._pose_trouble(now_ns)
            if state.usable and not (unfit or why_no_targets(state, self._autopilot, now_ns)):
                self._targets.send(state, self._autopilot, self._follow_system(), now_ns)
        self._send_obstacles(now_ns)

    def on_scan(self, scan: Scan, now_ns: int) -> None:
        if self._obstacles:
            self._obstacles.add(scan, now_ns)
            self._send_obstacles(now_ns)

    def tick(self, now_ns: int) -> None:
        self._adopt(now_ns)
        if self._greeting.allows(now_ns):
            self._sender.heartbeat()
            self._sender.ask_time(self._autopilot.ask_time(now_ns))
        if self.vehicle and not self._link_trouble(now_ns) and (request := self._streams.request(now_ns)):
            self._sender.ask_rate(self.vehicle.address, *request)

    def status(self, now_ns: int) -> Status:
        if trouble := self._link_trouble(now_ns):
            return Status(False, trouble)
        troubles = list(filter(None, [*self._troubles(now_ns), self._forwarding_trouble(now_ns)]))
        doings = self._doings()
        if troubles:
            return Status(False, f"{'. Also, '.join(troubles)} [{'; '.join(doings)}]")
        return Status(True, f"the bridge is working [{'; '.join(doings)}]")

    def _adopt(self, now_ns: int) -> None:
        if (vehicle := self._roll.ours(now_ns)) != self.vehicle:
            self.vehicle, self._heard_ns, self._greeting = vehicle, now_ns, Pace(GREETING_HZ)
            self._sender.system = self._system_beside(vehicle.address[0] if vehicle else self._options.system)
            self._autopilot = Autopilot(vehicle.make if vehicle else "", now_ns)
            self._ask_afresh(now_ns)

    def _system_beside(self, autopilot: int | None) -> int:
        """A companion computer shares its vehicle's id."""
        return autopilot if autopilot and autopilot != GROUND_STATION else self._options.own_system

    def _follow_system(self) -> int | None:
        """ArduPilot drops a target under its own id, and would mix one up with a vehicle of that id."""
        free = "follow-target" in self._options.outputs and self._options.own_system not in self._roll.heard
        return self._options.own_system if free else None

    def _ask_afresh(self, now_ns: int) -> None:
        options = self._options
        wanted = {
            self._autopilot.estimator.report: options.poses,
            "ATTITUDE_QUATERNION": True,
            "LOCAL_POSITION_NED": options.poses,
            "GLOBAL_POSITION_INT": options.targets,
        }
        self._streams = Streams([name for name in wanted if wanted[name]], options.baud, now_ns)

    def _send_obstacles(self, now_ns: int) -> None:
        state, vehicle = self._state, self.vehicle
        if self._obstacles and vehicle and state and state.usable and not self._autopilot.has_twin(now_ns):
            # ArduPilot takes an unknown sector for a clear one.
            self._obstacles.send(state, self._autopilot, vehicle.make != "ArduPilot", now_ns)

    def _link_trouble(self, now_ns: int) -> str:
        if not self.vehicle:
            return self._roll.why_none()
        if now_ns - self._heard_ns > QUIET_NS:
            return f"{self.vehicle} has fallen silent; check the link and its power"
        if self._autopilot.has_twin(now_ns):
            return f"two autopilots answer as {self.vehicle}, so neither is used; give each its own id"
        return ""

    def _forwarding_trouble(self, now_ns: int) -> str:
        return (
            self._roll.why_not_private(self.vehicle, now_ns) if self.vehicle and self._options.outputs else ""
        )

    def _pose_trouble(self, now_ns: int) -> str:
        if doubt := self._autopilot.doubt(now_ns):
            return doubt
        if now_ns - self._posed_ns[-1] < UNPOSED_NS:
            return ""
        if refused := sorted(self._streams.refused - {self._autopilot.estimator.report}):
            return f"the autopilot refuses to send {' and '.join(refused)}"
        return "the autopilot sends none, and needs a position estimate"

    def _troubles(self, now_ns: int) -> list[str]:
        unposed = self._pose_trouble(now_ns) if self._options.poses else ""
        troubles = [f"no pose{' or target' * bool(self._targets)} is passed on: {unposed}"] * bool(unposed)
        if self._options.poses and (
            self._pose_rate_hz() < SLOW_POSES_HZ or (not unposed and self._poses_lag())
        ):
            troubles.append(
                f"poses come at under {SLOW_POSES_HZ} Hz; raise the baud rate, or unload the link"
            )
        if self._options.poses and not unposed:
            troubles.append(self._autopilot.estimator.caveat())
        if not (state := self._state) or state.stale:
            return [*troubles, "the service gives no fresh state; check that it runs, and publish.endpoint"]
        if not state.usable:
            return [*troubles, "the service has no data from the sensor, and its log says why"]
        if self._options.poses and not unposed:
            troubles.append(self._target_trouble(state, now_ns))
        if self._obstacles:
            troubles.append(self._obstacles.trouble(now_ns))
        return troubles

    def _pose_rate_hz(self) -> int:
        return min(self._streams.rates_hz[name] for name in FAST)

    def _poses_lag(self) -> bool:
        """The longest gap is left out, since a pause is another matter."""
        gaps_ns = sorted(later - earlier for earlier, later in pairwise(self._posed_ns))[:-1]
        return sum(gaps_ns) > len(gaps_ns) * 1e9 / SLOW_POSES_HZ

    def _target_trouble(self, state: State, now_ns: int) -> str:
        trouble = why_no_targets(state, self._autopilot, now_ns)
        if not self._targets:
            return trouble if state.ego != "pose" else self._autopilot.jumps.recent(now_ns)
        return f"no target is sent: {trouble}" if trouble else self._follow_trouble()

    def _follow_trouble(self) -> str:
        if not self._targets or "follow-target" not in self._options.outputs:
            return ""
        if not self._follow_system():
            return f"system {self._options.own_system} is a vehicle's id; choose another with --own-system"
        return "" if self._targets.following else self._targets.follower.why_none()

    def _doings(self) -> list[str]:
        options, reboots = self._options, self._autopilot.reboots
        doings = [f"{self.vehicle}" + f", rebooted {reboots} time{'s' * (reboots > 1)}" * bool(reboots)]
        if options.poses:
            doings.append(f"asking for poses at {self._pose_rate_hz()} Hz")
        if self._targets and "follow-target" in options.outputs:
            whom = f" of {target}" if (target := self._targets.follower.target) else ""
            doings.append(f"follow-target{whom} as system {options.own_system}")
        return doings + sorted(options.outputs - {"follow-target"})
