"""The sensor's side of the conversation, without sockets or clocks."""

from collections.abc import Sequence
from ipaddress import IPv4Address

from livoxd.standins.emulator.faults import HEALTH_CODES, MASKS, Fault
from livoxd.standins.emulator.masking import stored_mask
from protocol import commands, keys, ports
from protocol.commands import MID_360, Identity, Result
from protocol.frames import Command, CommandFrame
from protocol.keys import Destination, Key, Values, WorkState
from protocol.mask import MASK_KEYS, WINDOW_KEYS
from protocol.packets import DataType

SPIN_UP_S = 6.0
BOOT_S = 8.0  # silent, before the motor starts: a reboot takes 14 s in all
STANDING_HEALTH = (0x04010002, 0x04070002)
APPLICATION = 1  # the firmware's type; with 0, the loader, the vendor's SDK sets nothing up
NOWHERE, EVERYONE = "0.0.0.0", "255.255.255.255"
# A program with no configuration file listens on the ports that it finds here, and writes only its address.
_FACTORY_SETTINGS: Values = {
    Key.POINT_TYPE: DataType.MILLIMETRES,
    Key.STATUS_DESTINATION: Destination(EVERYONE, ports.HOST_STATUS, ports.STATUS),
    Key.POINTS_DESTINATION: Destination(NOWHERE, ports.HOST_POINTS, ports.POINTS),
    Key.IMU_DESTINATION: Destination(NOWHERE, ports.HOST_IMU, ports.IMU),
    Key.WORK_MODE: WorkState.SAMPLING,
    Key.IMU_ENABLED: 1,
}
_ALLOWED = {
    Key.POINT_TYPE: (1, 2, 3),
    Key.SCAN_PATTERN: (0, 1, 2),  # the specification says that the last two are taken, to no effect
    Key.DETECT_MODE: (0, 1),
    Key.MOTOR_SPEED: (0, 1),
    Key.WORK_MODE: (WorkState.SAMPLING, WorkState.IDLE, WorkState.READY),
    Key.IMU_ENABLED: (0, 1),
    Key.FIELD_OF_VIEW_ENABLED: (0, 1, 2, 3),
}


def default_serial(address: str) -> str:
    """Real serials end in the last two digits of the factory address."""
    return f"EMULATED{int(address.rpartition('.')[2]):06d}"


def _in_range(key: Key, values: Values) -> bool:
    if key in WINDOW_KEYS:
        yaws, pitches = values[key][:2], values[key][2:4]
        return all(0 <= yaw <= 360 for yaw in yaws) and all(-10 <= pitch <= 60 for pitch in pitches)
    return key not in _ALLOWED or values[key] in _ALLOWED[key]


class Device:
    def __init__(
        self, address: str, serial: str, spin_up_s: float, now: float, command_port: int = ports.COMMAND
    ) -> None:
        self.identity = Identity(MID_360, serial, address, command_port)
        self.extra_health: tuple[int, ...] = ()
        self.settings: Values = {}
        self._in_error, self._mask_fault = False, list[Fault]()
        self._spin_up_s, self._power_ups, self._pushes = spin_up_s, 0, 0
        self.power_up(now)

    def power_up(self, at: float) -> None:
        """From then on it answers again, with its clock at zero and its settings lost, but for a mask."""
        self.booted = self._motor_started = at
        self._power_ups += 1
        mask = {key: value for key, value in self.settings.items() if key in MASK_KEYS}
        self.settings = {key: keys.decode_value(key, bytes(keys.size_of(key))) for key in Key if key.writable}
        address = IPv4Address(self.identity.address).packed
        self.settings |= _FACTORY_SETTINGS | mask
        self.settings[Key.SENSOR_NETWORK] = (*address, 255, 255, 255, 0, *address[:3], 1)

    def suffer(self, faults: Sequence[Fault]) -> None:
        """The faults that hold from now on. A mask is written once, as an owner would write it."""
        names = {fault.name for fault in faults}
        self.extra_health = tuple(code for name, code in HEALTH_CODES.items() if name in names)
        self._in_error = "error-state" in names
        before, self._mask_fault = self._mask_fault, [fault for fault in faults if fault.name in MASKS][-1:]
        if self._mask_fault != before:
            self.settings[Key.FIELD_OF_VIEW_ENABLED] = 0
            for fault in self._mask_fault:
                self.settings |= stored_mask(fault.name, fault.value)

    def state(self, now: float) -> int:
        if self.settings[Key.WORK_MODE] != WorkState.IDLE and now < self._motor_started + self._spin_up_s:
            return WorkState.MOTOR_STARTING
        return int(self.settings[Key.WORK_MODE])

    def destination(self, key: Key, now: float) -> tuple[str, int] | None:
        """Where one of the three streams goes now, if anywhere."""
        to: Destination = self.settings[key]
        flows = now >= self.booted and to.port and to.address != NOWHERE
        if key is Key.POINTS_DESTINATION:
            flows = flows and self.state(now) == WorkState.SAMPLING
        elif key is Key.IMU_DESTINATION:
            flows = flows and self.settings[Key.IMU_ENABLED]
        return (to.address, to.port) if flows else None

    def answer(self, request: CommandFrame, now: float) -> bytes | None:
        """Raises ProtocolError for a malformed request."""
        if now < self.booted or request.is_reply or request.from_sensor:
            return None
        if request.command == Command.DISCOVER:
            payload = self.identity.encode()
        elif request.command == Command.SET:
            payload = commands.encode_set_reply(*self._set(commands.decode_key_list(request.payload), now))
        elif request.command == Command.QUERY:
            payload = self._query(commands.decode_query(request.payload), now)
        elif request.command == Command.REBOOT:
            self._reboot(now + commands.decode_reboot(request.payload) / 1e3)
            payload = commands.encode_result(Result.SUCCESS)
        elif request.command == Command.FACTORY_RESET:
            self.settings = {}
            self._reboot(now)
            payload = commands.encode_result(Result.SUCCESS)
        elif request.command == Command.SET_GPS_TIME:  # it takes effect only with a pulse on the PPS pin
            payload = commands.encode_result(Result.SUCCESS)
        else:
            payload = commands.encode_result(Result.NOT_SUPPORTED)
        return request.reply(payload).encode()

    def push(self, now: float) -> bytes:
        self._pushes += 1
        payload = commands.encode_key_list(self._entries(now))
        return CommandFrame(Command.PUSH, self._pushes, payload, from_sensor=True).encode()

    def _reboot(self, at: float) -> None:
        self.power_up(at + BOOT_S * self._spin_up_s / SPIN_UP_S)

    def _set(self, entries: dict[int, bytes], now: float) -> tuple[Result, int]:
        """All of them, or none."""
        values = keys.decode_values(entries)
        for number in entries:
            if number not in set(Key):
                return Result.NOT_SUPPORTED, number
            key = Key(number)
            if not key.writable or key not in values:
                return Result.WRONG_LENGTH if key.writable else Result.READ_ONLY, key
            if not _in_range(key, values):
                return Result.OUT_OF_RANGE, key
        if self.settings[Key.WORK_MODE] == WorkState.IDLE:
            self._motor_started = now
        self.settings |= values
        return Result.TAKES_A_REBOOT if Key.SENSOR_NETWORK in values else Result.SUCCESS, 0

    def _query(self, wanted: tuple[int, ...], now: float) -> bytes:
        entries = self._entries(now)
        if not set(wanted) <= set(entries):
            return commands.encode_query_reply(Result.NOT_SUPPORTED, {})
        return commands.encode_query_reply(Result.SUCCESS, {key: entries[key] for key in wanted})

    def _entries(self, now: float) -> dict[int, bytes]:
        status = {
            Key.SERIAL: self.identity.serial,
            Key.PRODUCT: "DevType:Mid-360 FmType:App FmVer:13180244 BuildTime:emulated",
            Key.FIRMWARE: (13, 18, 2, 44),
            Key.FIRMWARE_TYPE: APPLICATION,
            Key.MAC: (0x02, 0, *IPv4Address(self.identity.address).packed),  # 02: locally administered
            Key.WORK_STATE: WorkState.ERROR if self._in_error else self.state(now),
            Key.TEMPERATURE: 5200,
            Key.POWER_UPS: self._power_ups,
            Key.LOCAL_TIME: round((now - self.booted) * 1e9),
            Key.HEALTH_CODES: (*self.extra_health, *STANDING_HEALTH, *[0] * 8)[:8],
        }
        return {int(key): bytes(keys.size_of(key)) for key in Key} | keys.encode_values(
            self.settings | status
        )
