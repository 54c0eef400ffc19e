"""The sensor's health codes, in plain words."""

from dataclasses import dataclass

from protocol.keys import Key, Values, WorkState

LEVELS = {1: "info", 2: "warning", 3: "error", 4: "fatal"}
ERROR_STATE_REMEDY = "check its supply and cooling, then power-cycle it; if that fails, have it repaired"
_ERROR_LEVEL = 3

_COOL = "improve its cooling"
_RESTART = "power-cycle the sensor"
_SYNC = "check the time source; livoxd itself needs none"
_MEANINGS = {
    0x0102: ("the sensor is getting warm", _COOL),
    0x0103: ("the sensor is hot", _COOL),
    0x0104: ("the window is dirty", "clean it"),
    0x0105: ("a firmware upgrade failed", "run the upgrade again"),
    0x0111: ("a part inside is at a wrong temperature", _COOL),
    0x0112: ("a part inside is at a wrong temperature", _COOL),
    0x0113: ("the IMU has stopped", _RESTART),
    0x0114: ("the sensor is overheating", _COOL),
    0x0115: ("the sensor has overheated and stopped", _COOL),
    0x0116: ("the supply voltage is too low or too high", "check the power supply"),
    0x0117: ("the sensor's stored parameters are wrong", _RESTART),
    0x0118: ("a part inside is damaged", "have the sensor repaired"),
    0x0201: ("the scanner is warming up", "wait"),
    **dict.fromkeys(range(0x0210, 0x021A), ("the scanner has a fault", f"if it lasts, {_RESTART}")),
    0x021C: ("the scanner turns at the wrong speed", _RESTART),
    0x0304: ("the range receiver has a fault", _RESTART),
    0x0401: ("the network link was down and is back", "check the cable if it recurs"),
    0x0402: ("PTP time has stopped or jumped", _SYNC),
    0x0403: ("the PTP master speaks version 2.1, not 2.0", _SYNC),
    0x0404: ("PPS time sync has failed", _SYNC),
    0x0405: ("time sync was disturbed", _SYNC),
    0x0406: ("time sync is imprecise", _SYNC),
    0x0407: ("there is no GPS signal for time sync", _SYNC),
    0x0408: ("there is no PPS signal for time sync", _SYNC),
    0x0409: ("the GPS signal is faulty", _SYNC),
    0x040A: ("PTP and gPTP are both present", _SYNC),
}
_WARNINGS_THAT_SPOIL_RETURNS = {0x0103, 0x0104, 0x021C, 0x0304}


@dataclass(frozen=True)
class HealthCode:
    code: int

    @property
    def level(self) -> str:
        return LEVELS.get(self.code & 0xFF, "unknown")

    @property
    def meaning(self) -> str:
        return self._entry[0]

    @property
    def remedy(self) -> str:
        return self._entry[1]

    @property
    def serious(self) -> bool:
        """Whether it puts the returns in doubt. Link and time sync warnings stand during normal work."""
        return self.code & 0xFF >= _ERROR_LEVEL or self.code >> 16 in _WARNINGS_THAT_SPOIL_RETURNS

    @property
    def _entry(self) -> tuple[str, str]:
        return _MEANINGS.get(self.code >> 16, ("an unlisted condition", "ask the vendor about this code"))

    def __str__(self) -> str:
        return f"{self.meaning} ({self.level} {self.code:#010x}): {self.remedy}"


def health_codes(status: Values) -> list[HealthCode]:
    return [HealthCode(code) for code in dict.fromkeys(status.get(Key.HEALTH_CODES, ())) if code]


def in_error_state(status: Values) -> bool:
    """A sensor may report this with no health code."""
    return bool(status.get(Key.WORK_STATE) == WorkState.ERROR)


def temperature_celsius(status: Values) -> float | None:
    return status[Key.TEMPERATURE] / 100 if Key.TEMPERATURE in status else None
