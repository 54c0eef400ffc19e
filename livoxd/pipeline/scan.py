"""The scan message: a whole frame, to the centimetre, from which the bridge finds obstacles.

The geometry is left to the bridge, so that the service pays only for sending the points.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgpack
import numpy as np

from livoxd.pipeline.assembler import Sweep
from livoxd.settings.models import Settings
from protocol.mask import ViewMask, Window
from protocol.points import PACKET_INTERVAL_NS
from tracker import Tracker
from tracker.data import Floats, Indices

UNITS_PER_M, _LAYOUT = 100, "<i2"  # half the bytes of floats, and it reaches 327 m
TIMES_SENT = 512  # the other points' times lie between these
PROBE_S = 0.05  # within the tracker's latest sweep, at the usual frame rates
_PROBES = np.tile(np.eye(3, 4, dtype=np.float32), 2)  # three axes and the origin, twice


class Scan(NamedTuple):
    time_ns: int  # that of the frame's state message
    cloud: Floats  # (3, n), in sensor axes
    ago: Floats  # each return's time from the frame's end, which is negative
    watched_s: float  # how much of the frame arrived, misses included
    pose: Floats  # (3, 4): the sensor in the body at the frame's end, as a turn and a shift
    pose_rate: Floats  # how that changed each second, as the observer moved
    airframe_m: float  # what is nearer to the sensor is taken for the observer itself
    mask: ViewMask


def scan_endpoint(settings: Settings) -> str:
    """Beside the viewers' endpoint, as that lies beside the state's."""
    head, _, port = (clouds := settings.publish.clouds).rpartition(":")
    if head.startswith("tcp"):
        return f"{head}:{(int(port) + 999) % 65535 + 1}"
    return clouds.removesuffix(".cloud") + ".scan"


class ScanWriter:
    def __init__(self, settings: Settings, tracker: Tracker) -> None:
        self._tracker, self._airframe_m = tracker, settings.roi.min_range
        self._packer = msgpack.Packer()
        self._probe_s = min(PROBE_S, 1 / settings.frame.rate_hz)
        self._probe_times = np.repeat(np.array([0, -self._probe_s], np.float32), 4)

    def parts(self, sweep: Sweep, mask: ViewMask, time_ns: int) -> tuple[bytes, Indices]:
        """For the frame that the tracker has just been given."""
        frame, stride = sweep.frame, len(sweep.frame.points) // TIMES_SENT + 1
        assert frame.point_times is not None
        header = {
            "time_ns": time_ns,
            "end_s": frame.time,
            "stride": stride,
            "times": frame.point_times[::stride].tobytes(),
            "packets": sweep.packets,
            "probe_s": self._probe_s,
            "probes": self._tracker.steadied(_PROBES, self._probe_times).tolist(),
            "airframe_m": self._airframe_m,
            "mask": mask.windows,
        }
        return self._packer.pack(header), (frame.points.T * UNITS_PER_M).astype(_LAYOUT, order="C")


def read_scan(parts: Sequence[Any]) -> Scan | None:
    """None for what is not a scan."""
    try:
        header, cloud = msgpack.unpackb(parts[0]), np.frombuffer(parts[1], _LAYOUT).reshape(3, -1)
        known = np.frombuffer(header["times"], "<f8") - header["end_s"]
        places = np.arange(cloud.shape[1]) / header["stride"]
        ago = np.interp(places, np.arange(len(known)), known) if len(places) else places
        end, before = map(_pose, np.hsplit(np.array(header["probes"], float).reshape(3, 8), 2))
        return Scan(
            int(header["time_ns"]),
            cloud / np.float32(UNITS_PER_M),
            ago.astype(np.float32),
            header["packets"] * PACKET_INTERVAL_NS * 1e-9,
            end,
            (end - before) / header["probe_s"],
            float(header["airframe_m"]),
            ViewMask(tuple(Window(*window) for window in header["mask"])),
        )
    except (ValueError, TypeError, LookupError):
        return None


def _pose(probes: Floats) -> Floats:
    return np.column_stack([probes[:, :3] - probes[:, 3:], probes[:, 3]])
