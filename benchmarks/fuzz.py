"""Coverage-guided fuzzing of every parser. Needs atheris: python -m benchmarks.fuzz -max_total_time=120"""

import gzip
import io
import logging
import sys
import tempfile
from contextlib import suppress
from itertools import product
from pathlib import Path

import atheris
import numpy as np
from scipy.spatial.transform import Rotation

with atheris.instrument_imports(include=["livoxd", "protocol"]):
    from livoxd.common.datagrams import Datagrams
    from livoxd.common.errors import InputError
    from livoxd.files.heard import read_heard, read_teammates
    from livoxd.files.poses import read_delays, read_poses
    from livoxd.files.recordings.bags import bag  # noqa: F401  (the opener would load it too late to be traced)
    from livoxd.files.recordings.opener import open_recording
    from livoxd.files.tracks import read_messages
    from livoxd.files.truth import read_truth
    from livoxd.flight.service.pose_feed import parse_pose
    from livoxd.pipeline.assembler import Assembler
    from livoxd.pipeline.counters import Counters
    from livoxd.pipeline.monitor import Monitor
    from livoxd.pipeline.swarm import link  # noqa: F401  (so that it is traced)
    from livoxd.pipeline.swarm.datagram import TAG_BYTES
    from livoxd.settings.loading import load_settings
    from livoxd.standins.emulator.device import Device
    from livoxd.standins.sim.scene import load_scene
    from protocol.commands import Identity
    from protocol.connection import Connection
    from protocol.errors import ProtocolError
    from protocol.frames import Command, CommandFrame

from tests.support import containers, owners, radios, wire

SETTINGS = load_settings()
FOLDER = tempfile.TemporaryDirectory()
FOREIGN = Path(owners.__file__).parents[1] / "foreign"
BAG_KINDS = "ros1", "MCAP", "MCAP STORAGE", "MCAP MESSAGE", "SQLITE3", "SQLITE3 FILE"  # and compressions
FILE = Path(FOLDER.name) / "input"


def assemble(batches) -> None:
    assembler = Assembler(10**8, Counters(), Monitor().on_command)
    for batch in batches:
        list(assembler.feed(batch))
    list(assembler.finish())


def commands(data: bytes) -> None:
    """With sound CRCs, which a fuzzer would never find."""
    for command in Command:
        connection = Connection({})
        connection.poll(0)
        with suppress(ProtocolError):
            connection.receive(CommandFrame(command, 1, data[:1376], is_reply=True), 0)
        with suppress(ProtocolError):
            Device("127.0.0.2", "S", 0, 0).answer(CommandFrame(command, 1, data[:1376]), 1)
    Identity.decode(data)


def recording(data: bytes) -> None:
    FILE.write_bytes(data)
    with open_recording(FILE, SETTINGS) as opened:
        assemble(opened.batches())


def frames(data: bytes) -> None:
    """As the first of a folder's frames, so that damage is not excused as a cut-off end."""
    suffix = ".npy" if data.startswith(b"\x93") else ".pcd"
    (folder := FILE.with_name(suffix[1:])).mkdir(exist_ok=True)
    for tenth in range(3):
        (folder / f"1700000000.{tenth}{suffix}").write_bytes(data)
    with open_recording(folder, SETTINGS) as opened:
        assemble(opened.batches())


def split_bag(data: bytes) -> None:
    """As the second file of a bag whose first is sound, and as its metadata."""
    (folder := FILE.with_name("split")).mkdir(exist_ok=True)
    for name, content in ("0.mcap", BAGS["MCAP", False]), ("1.mcap", data), ("metadata.yaml", data):
        (folder / name).write_bytes(content)
    with open_recording(folder, SETTINGS) as opened:
        assemble(opened.batches())


def bags() -> dict[tuple[str, bool], bytes]:
    """Of each kind, one with the driver's topics and odometry, and one of registered clouds."""
    xyz, start = np.array([[5.0, 0, 1], [0, 0, 0], [5, 1, 1]]), 17 * 10**17
    stamps = [start + step * 10**8 for step in range(3)]
    flight = owners.Flight(None, None, stamps, np.array([[0, 0, 0, 0, 0, 1.0]] * 3), None)
    seeds = {}
    for kind, registered in product(BAG_KINDS, (False, True)):
        made = owners.Bag(kind == "ros1").imu(flight).odometry(stamps, xyz, Rotation.identity(3))
        for stamp in stamps:
            if registered:
                made.cloud(stamp, xyz, "/cloud_registered", "camera_init", time=np.arange(3) / 100)
            else:
                made.custom(stamp + np.arange(3) * 5000, xyz)
        path = made.write(FILE.with_name(f"{kind}-{registered}"), *kind.split())
        seeds[kind, registered] = (path if path.is_file() else next(path.glob(f"{kind}*"))).read_bytes()
    return seeds


def npy() -> bytes:
    np.save(file := io.BytesIO(), np.ones((3, 4)))
    return file.getvalue()


def text(data: bytes) -> None:
    FILE.write_bytes(data)
    for read in (
        read_truth,
        read_poses,
        read_delays,
        read_messages,
        read_heard,
        lambda path: read_teammates({"bravo": path}),
        load_settings,
        lambda path: load_scene(str(path)),
    ):
        with suppress(InputError):
            list(read(FILE))


def datagrams(data: bytes) -> None:
    payloads = data.split(b"NEXT")
    assemble([Datagrams.of_payloads(payloads, range(len(payloads)))])


PACKETS = [wire.packet(1, 1, bytes(range(14)), 10**8 * step) for step in range(3)] + [wire.imu_packet(5)]
ENTRIES = [(10**8 * step, containers.ip_packet(packet)) for step, packet in enumerate(PACKETS)]
BAGS = bags()
TARGETS = {
    commands: [
        Device("127.0.0.2", "S", 0, 0).push(0)[24:],
        b"\1\0\0\0\0\x80",
        b"\xa0\2\0\0" + b"\1\x80" * 672,
    ],
    datagrams: [b"NEXT".join(PACKETS)],
    radios.hear_anything: [radios.sound_datagram()[:-TAG_BYTES]],
    parse_pose: [b"\x83\xa7time_ns\1\xa8position\x93\1\2\3\xaborientation\x94\0\0\0\1"],
    recording: [
        containers.pcap(ENTRIES, "vlan"),
        containers.pcapng(ENTRIES),
        containers.lvx2(PACKETS),
        gzip.compress(containers.pcap(ENTRIES, "vlan")),
        *BAGS.values(),
        *(path.read_bytes() for path in FOREIGN.glob("rosbag-*")),
    ],
    split_bag: [BAGS["MCAP", True], b"files:\n- 0.mcap\n- 1.mcap\n- 2.mcap\n"],
    frames: [npy(), *(path.read_bytes() for path in FOREIGN.glob("*.pcd"))],
    text: [
        b"t;x;y;z\n1,5;2;3;4\n",
        b"1 2 3 4 0 0 0 1\n2 2 3 4 0 0 0 1",
        b"1 2 3 4 0 0 0 1\n# late until 5 ns: the poses from 2 ns\n",
        b'{"time_ns": 1, "primary": null, "tracks": []}',
        b'{"from_ns":1,"name":"a","run":"0000000000000001","arrival_ns":1,"held_ns":1,"report":"00"}',
        b"[roi]\nz_min = 1",
        b'{"MID360": {"host_net_info": [{"host_ip": "1"}]}}',
    ],
}


def one_input(data: bytes) -> None:
    with suppress(InputError, ProtocolError):
        list(TARGETS)[data[0] % len(TARGETS) if data else 0](data[1:])


if __name__ == "__main__":
    logging.disable()
    (corpus := Path(FOLDER.name) / "corpus").mkdir()
    for number, seeds in enumerate(TARGETS.values()):
        for index, seed in enumerate(seeds):
            (corpus / f"{number}-{index}").write_bytes(bytes([number]) + seed)
    atheris.Setup([*sys.argv, str(corpus)], one_input)
    atheris.Fuzz()
