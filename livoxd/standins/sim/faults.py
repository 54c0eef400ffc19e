"""The faults of a simulated flight: the emulator's, with no sockets, and those of the pose."""

from collections.abc import Iterable, Iterator

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.emulator.device import Device, default_serial
from livoxd.standins.emulator.faults import KINDS, REPORTED, Fault, StreamFaults
from livoxd.standins.emulator.masking import hide_rays
from livoxd.standins.sim.pose_faults import POSE_KINDS, spoil_poses
from protocol import packets
from protocol.mask import ViewMask

SENSOR_ADDRESS = "127.0.0.2"
PUSH_NS = 10**9
_NEED_A_HOST = ("mute", "redirect")
FLIGHT_KINDS = {name: kind for name, kind in KINDS.items() if name not in _NEED_A_HOST} | POSE_KINDS


class FlightFaults:
    """From texts of the form NAME[=VALUE][@START[+SECONDS]], with times from `start_ns`."""

    def __init__(self, texts: Iterable[str], start_ns: int, seed: int = 0) -> None:
        faults = [Fault.parse(text, KINDS | POSE_KINDS) for text in texts]
        if live := [fault.name for fault in faults if fault.name in _NEED_A_HOST]:
            raise InputError(f"--fault {live[0]} needs a host to talk to; give it to livoxd emulate")
        self._of_pose = [fault for fault in faults if fault.name in POSE_KINDS]
        self._of_sensor = [fault for fault in faults if fault.name not in POSE_KINDS]
        self._start_ns, self._seed = start_ns, seed

    def poses(self, log: PoseLog | None) -> PoseLog | None:
        if log is None and self._of_pose:
            raise InputError(
                f"--fault {self._of_pose[0].name} needs a pose, and this sensor is fixed; choose a scene "
                f"whose observer flies"
            )
        return log and spoil_poses(log, self._of_pose, self._start_ns, self._seed)

    def batches(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        """A fault that the sensor reports adds a status push each second."""
        if not self._of_sensor:
            yield from batches
            return
        # A background recording may hold other datagrams too.
        batches = (batch[packets.check(batch.rows, batch.lengths)[0]] for batch in batches)
        stream = StreamFaults(self._of_sensor, self._seed, self._start_ns)
        reports = any(fault.name in REPORTED for fault in self._of_sensor)
        device, push_ns = Device(SENSOR_ADDRESS, default_serial(SENSOR_ADDRESS), 0, 0), self._start_ns
        for batch in filter(len, stream.mistimed(batches)):
            seconds = (batch.arrival_ns[-1] - self._start_ns) * 1e-9
            device.suffer(stream.during(seconds))
            hide_rays(batch.rows, ViewMask.of(device.settings))
            if not len(batch := stream.apply(batch)):
                continue
            if reports and (now_ns := int(batch.arrival_ns[-1])) >= push_ns:
                batch = Datagrams.merged(batch, Datagrams.of_payloads([device.push(seconds)], [now_ns]))
                push_ns = now_ns + PUSH_NS - (now_ns - self._start_ns) % PUSH_NS
            yield batch
