"""The one way to open a recording. It goes by content, not by name."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from livoxd.datagrams import Datagrams
from livoxd.errors import InputError, reason
from livoxd.pipeline.poses import PoseQueue
from livoxd.recordings import pcap
from livoxd.recordings.capture import sensor_datagrams
from livoxd.recordings.stream import ByteStream
from livoxd.settings.models import Settings
from livoxd.text.poses import read_poses

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Recording:
    batches: Callable[[], Iterator[Datagrams]]  # may be read once
    progress: Callable[[], float]
    poses: PoseQueue


@contextmanager
def open_recording(path: Path, settings: Settings, pose_path: Path | None = None) -> Iterator[Recording]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}; check the path") from error
    with file:
        stream = ByteStream(path, file)
        if not stream.fill(4) or stream.data[:4] not in pcap.MAGICS:
            raise InputError(
                f"{path} is {'not a pcap file' if stream.data else 'empty'}; give a capture of a Mid-360"
            )

        def batches() -> Iterator[Datagrams]:
            found = False
            for batch in sensor_datagrams(path, pcap.read_records(stream), settings.sensor):
                found = True
                yield batch
            if not found:
                raise InputError(f"{path} holds no Mid-360 packets; capture while the sensor streams")
            if stream.cut_off:
                log.warning("%s is cut off; it was read to its last whole packet", path)

        yield Recording(batches, stream.progress, PoseQueue(read_poses(pose_path) if pose_path else None))
