"""Picks one of the sensors that a file holds."""

from collections.abc import Mapping
from pathlib import Path

from livoxd.common.errors import InputError
from livoxd.settings.models import Sensor

Units = Mapping[str, str | None]  # the serial of each address, where it is known


def matching(units: Units, wanted: Sensor) -> list[str]:
    """With an address to go by, a serial need only not contradict it."""
    return [
        address
        for address, serial in units.items()
        if wanted.address in (None, address)
        and (wanted.serial in (None, serial) or (wanted.address and not serial))
    ]


def no_single_match(path: Path, units: Units, wanted: Sensor) -> InputError:
    listing = ", ".join(f"{address} (serial {serial or 'not recorded'})" for address, serial in units.items())
    if not units:
        return InputError(
            f"{path} holds no Mid-360 point packets; record while the sensor streams. Other Livox models are "
            f"not supported"
        )
    if matching(units, wanted):
        return InputError(
            f"{path} holds several sensors: {listing}; choose one with --set sensor.address=... or "
            f"sensor.serial=..."
        )
    return InputError(
        f"{path} does not hold {wanted.serial or wanted.address}, only {listing}; correct "
        f"sensor.address or sensor.serial"
    )
