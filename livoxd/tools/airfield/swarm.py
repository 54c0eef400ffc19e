"""The doctor's checks of the swarm. They do not depend on the sensor's."""

from livoxd.flight.service.snapshot import SwarmState
from livoxd.pipeline.swarm.roster import SILENT_S
from livoxd.tools.airfield.checks import Finding

_NOBODY = (
    "start the other drones, check their swarm.peers against swarm.listen here, and let that UDP port in"
)


def examine_swarm(swarm: SwarmState, tracking: bool) -> dict[str, Finding]:
    """Only a running service is `tracking`, and so can place a teammate."""
    return {
        "swarm link": _link(swarm),
        "swarm hears": _hears(swarm),
        "swarm places": _places(swarm, tracking),
    }


def _link(swarm: SwarmState) -> Finding:
    dropped = ", ".join(f"{count:,} {reason}" for reason, count in swarm.dropped.items() if count)
    seen = f"as {swarm.name} on {swarm.listen}; dropped so far: {dropped or 'none'}"
    return Finding(seen, ". Also, ".join(swarm.troubles) or None)


def _hears(swarm: SwarmState) -> Finding:
    heard = ", ".join(each.name for each in swarm.teammates if each.heard_s <= SILENT_S)
    silent = ", ".join(
        f"{each.name} for {each.heard_s:.0f} s" for each in swarm.teammates if each.heard_s > SILENT_S
    )
    if silent:
        return Finding(f"{heard or 'nobody'}; silent: {silent}", "check its power, its service and the radio")
    return Finding(heard or "nobody", None if heard else _NOBODY)


def _places(swarm: SwarmState, tracking: bool) -> Finding:
    """To be unplaced is no fault: a drone on the ground has no track."""
    if not tracking:
        return Finding("nobody, since the service is not running")
    states = ", ".join(f"{each.name} {each.state}" for each in swarm.teammates)
    doubts = [f"{each.name} is not believed: {each.doubt}" for each in swarm.teammates if each.doubt]
    return Finding(states or "nobody", "; ".join(doubts) or None)
