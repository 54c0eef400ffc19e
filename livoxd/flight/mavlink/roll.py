"""Which of the vehicles on a link is ours. It never guesses among several. It does no I/O."""

from typing import Any, NamedTuple

from livoxd.flight.mavlink.wire import mavlink

LISTEN_NS = 2_200_000_000  # every vehicle beats once a second, and one beat may be lost
GONE_NS = 5 * 10**9
_NO_VEHICLES = {  # some of these name an autopilot's firmware in their heartbeat
    getattr(mavlink, f"MAV_TYPE_{kind}")
    for kind in ("GCS", "ANTENNA_TRACKER", "ONBOARD_CONTROLLER", "GIMBAL", "ADSB", "CAMERA")
}
_MAKES = {mavlink.MAV_AUTOPILOT_PX4: "PX4", mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA: "ArduPilot"}
_NO_FORWARDING = {  # for TELEM2
    "PX4": "MAV_1_FORWARD=0",
    "ArduPilot": "MAV3_OPTIONS=2, or SERIAL2_OPTIONS=1024 before 4.7",
}


class Vehicle(NamedTuple):
    address: tuple[int, int]  # system and component
    make: str

    def __str__(self) -> str:
        return f"system {self.address[0]} ({self.make})"


class Roll:
    def __init__(self, wanted: int | None) -> None:
        self._wanted, self._first_ns = wanted, 0
        self.heard: dict[int, Vehicle] = {}  # one that falls silent stays: it may be ours, rebooting
        self._heard_ns: dict[int, int] = {}

    def hear(self, heartbeat: Any, now_ns: int) -> None:
        if heartbeat.autopilot == mavlink.MAV_AUTOPILOT_INVALID or heartbeat.type in _NO_VEHICLES:
            return
        system, component = address = heartbeat.get_srcSystem(), heartbeat.get_srcComponent()
        if not self.heard:
            self._first_ns = now_ns
        if system and (system not in self.heard or component == mavlink.MAV_COMP_ID_AUTOPILOT1):
            self.heard[system] = Vehicle(address, _MAKES.get(heartbeat.autopilot, "another make"))
        self._heard_ns[system] = now_ns

    def ours(self, now_ns: int) -> Vehicle | None:
        if self._wanted:
            return self.heard.get(self._wanted)
        alone = len(self.heard) == 1 and now_ns - self._first_ns > LISTEN_NS
        return next(iter(self.heard.values())) if alone else None

    def why_not_private(self, ours: Vehicle, now_ns: int) -> str:
        """A route that brings us another vehicle's heartbeat may take our messages to that vehicle."""
        others = [
            str(vehicle)
            for system, vehicle in sorted(self.heard.items())
            if vehicle != ours and now_ns - self._heard_ns[system] < GONE_NS
        ]
        if not others:
            return ""
        example = f" (for TELEM2, {_NO_FORWARDING[ours.make]})" if ours.make in _NO_FORWARDING else ""
        return (
            f"{', '.join(others)} {'are' if others[1:] else 'is'} heard too, and may steer by what we send; "
            f"turn forwarding off on this port of the autopilot{example}, and in any router"
        )

    def why_none(self) -> str:
        heard = ", ".join(str(self.heard[system]) for system in sorted(self.heard))
        if not heard:
            return "MAVLink comes, but no autopilot's heartbeat; check that the URL leads to the autopilot"
        if self._wanted:
            return f"no heartbeat from system {self._wanted}, but heard {heard}; check --system"
        if len(self.heard) > 1:
            return f"heard several autopilots: {heard}. None is used; start again with --system ID"
        return f"heard {heard}, and listening for others; --system ID skips this"
