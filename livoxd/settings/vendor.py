"""The vendor's MID360_config.json, in the layout of its SDK or of its ROS driver."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from livoxd.common.errors import InputError, reason

_MODELS = ("mid360", "mid360s")
_PORTS = {
    "command": "cmd_data_port",
    "status": "push_msg_port",
    "points": "point_data_port",
    "imu": "imu_data_port",
}
_STRING = r'("(?:\\.|[^"\\\n])*")'
_SLIPS = r"//[^\n]*", r",(?=\s*[]}])"  # comments and trailing commas, as guides often show them


def vendor_settings(text: str, path: Path, address: str | None) -> dict[str, Any]:
    """Keys like `sensor.address`. `address` picks among several sensors."""
    for slip in _SLIPS:
        text = re.sub(f"{_STRING}|{slip}", lambda match: match[1] or "", text)
    try:
        tree = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {reason(error)}; correct it there") from error
    try:
        return _carried_over(tree, path, address)
    except (TypeError, AttributeError, LookupError, ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not laid out like the vendor's MID360_config.json ({error!r}); compare the two"
        ) from error


def _carried_over(tree: dict[str, Any], path: Path, address: str | None) -> dict[str, Any]:
    model = next((value for key, value in tree.items() if key.lower() in _MODELS), None)
    if model is None:
        raise InputError(
            f"{path} has no MID360 or Mid360s section; give the vendor's MID360_config.json, or TOML"
        )
    hosts = _listed(model["host_net_info"])
    lidars = {lidar["ip"].strip(): lidar for lidar in _listed(tree.get("lidar_configs"))}
    addresses = list(lidars) or [each.strip() for host in hosts for each in _listed(host.get("lidar_ip"))]
    if len(addresses) > 1 and address not in addresses:
        raise InputError(
            f"{path} names several sensors: {', '.join(addresses)}; choose one with sensor.address"
        )
    chosen = address if address in addresses else next(iter(addresses), None)
    host = next((host for host in hosts if chosen in _listed(host.get("lidar_ip"))), hosts[0])
    points_to = host.get("point_data_ip") or ""
    to_a_group = 224 <= int(points_to.partition(".")[0] or 0) < 240
    settings = {
        "sensor.address": chosen,
        "sensor.host_address": host.get("host_ip") or host.get("cmd_data_ip") or points_to,
        "sensor.multicast_address": points_to if to_a_group else host.get("multicast_ip"),
        "sensor.listen_only": _listens_only(tree, path),
        "sensor.command_port": model.get("lidar_net_info", {}).get("cmd_data_port"),
        **{f"sensor.host_{ours}_port": host.get(theirs) for ours, theirs in _PORTS.items()},
    }
    if extrinsic := lidars.get(chosen, {}).get("extrinsic_parameter"):
        settings["mount.rpy_deg"] = [extrinsic.get(angle, 0) for angle in ("roll", "pitch", "yaw")]
        settings["mount.xyz"] = [float(extrinsic.get(axis, 0)) / 1000 for axis in "xyz"]
    return {key: value for key, value in settings.items() if value not in (None, "")}


def _listens_only(tree: dict[str, Any], path: Path) -> bool:
    """The SDK reads the key at the top level. A "false" that was put lower down is meant just as much."""
    found = [value for key, value in _entries(tree) if key.strip().lower() == "master_sdk"]
    for value in found:
        if not isinstance(value, bool):
            raise InputError(
                f"{path}: master_sdk is {json.dumps(value)}; write true or false, without quotes"
            )
    return not all(found)


def _entries(tree: Any) -> Iterator[tuple[str, Any]]:
    for table in _listed(tree):
        for key, value in table.items() if isinstance(table, dict) else ():
            yield key, value
            yield from _entries(value)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value] if value else []
