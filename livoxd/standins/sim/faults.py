"""The faults of a simulated flight: the emulator's, with no sockets, and those of the pose."""

from collections.abc import Iterable, Iterator, Sequence

from livoxd.common.datagrams import Datagrams
from livoxd.common.errors import InputError
from livoxd.pipeline.poses import PoseLog
from livoxd.standins.emulator.device import Device, default_serial
from livoxd.standins.emulator.faults import KINDS, REPORTED, Fault, StreamFaults
from livoxd.standins.emulator.masking import hide_rays
from livoxd.standins.sim.pose_faults import POSE_KINDS, PoseFaults
from protocol import packets
from protocol.mask import ViewMask
from tracker.data import Floats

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
        self.of_pose = [fault for fault in faults if fault.name in POSE_KINDS]
        self.of_sensor = [fault for fault in faults if fault.name not in POSE_KINDS]
        self._start_ns, self._seed = start_ns, seed

    def poses(self, log: PoseLog | None) -> PoseLog | None:
        if log is None and self.of_pose:
            raise InputError(
                f"--fault {self.of_pose[0].name} needs a pose, and this sensor is fixed; choose a scene "
                f"whose observer flies"
            )
        return log and PoseFaults(self.of_pose, self._start_ns, self._seed).apply(log)

    def batches(self, batches: Iterable[Datagrams]) -> Iterator[Datagrams]:
        if not self.of_sensor:
            yield from batches
            return
        # A background recording may hold other datagrams too.
        batches = (batch[packets.check(batch.rows, batch.lengths)[0]] for batch in batches)
        sensor = SensorFaults(self.of_sensor, self._start_ns, self._seed)
        yield from filter(len, map(sensor.apply, sensor.stream.mistimed(batches)))


class SensorFaults:
    """A fault that the sensor reports adds a status push each second."""

    def __init__(self, faults: Sequence[Fault], start_ns: int, seed: int) -> None:
        self.stream = StreamFaults(faults, seed, start_ns)
        self._reports = any(fault.name in REPORTED for fault in faults)
        self._device = Device(SENSOR_ADDRESS, default_serial(SENSOR_ADDRESS), 0, 0)
        self._start_ns = self._push_ns = start_ns

    def apply(self, batch: Datagrams) -> Datagrams:
        """What arrives by the end of the batch."""
        if not len(batch):
            return batch
        seconds = (batch.arrival_ns[-1] - self._start_ns) * 1e-9
        self._device.suffer(self.stream.during(seconds))
        hide_rays(batch.rows, ViewMask.of(self._device.settings))
        batch = self.stream.apply(batch)
        if len(batch) and self._reports and (now_ns := int(batch.arrival_ns[-1])) >= self._push_ns:
            batch = Datagrams.merged(batch, Datagrams.of_payloads([self._device.push(seconds)], [now_ns]))
            self._push_ns = now_ns + PUSH_NS - (now_ns - self._start_ns) % PUSH_NS
        return batch


def sampled_at(times: Floats, faults: Sequence[Fault]) -> Floats:
    """When samples with these stamps were truly taken, under the lags and leads among the faults."""
    leads_s = [fault.lead_s * ((times >= fault.start_s) & (times < fault.end_s)) for fault in faults]
    return abs(times + sum(leads_s))  # mirrored at the start, since one repeated sample is another fault
