"""The same datagrams in each kind of file, written from the formats' own descriptions."""

import socket
import struct

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

LINK_HEADERS = {
    "ethernet": (1, bytes(12) + b"\x08\x00"),
    "vlan": (1, bytes(12) + b"\x88\xa8\0\1\x81\x00\0\7\x08\x00"),
    "loopback": (0, b"\2\0\0\0"),
    "raw": (101, b""),
    "any": (113, struct.pack(">HHH8xH", 0, 1, 6, 0x800)),
    "any2": (276, struct.pack(">H2xIHBB8x", 0x800, 2, 1, 0, 6)),
}


def ip_packet(payload, source="127.0.0.2", port=None, protocol=17):
    port = port or (56200 if payload[0] == 0xAA else 56400 if len(payload) == 60 else 56300)
    addresses = socket.inet_aton(source) + socket.inet_aton("127.0.0.1")
    ip = struct.pack(">BxHxxHBBxx", 0x45, 28 + len(payload), 0x4000, 64, protocol) + addresses
    return ip + struct.pack(">HHHxx", port, port + 1, 8 + len(payload)) + payload


def pcap(packets, link="ethernet", order="<", tick_ns=1000, snap=65535):
    link_type, head = LINK_HEADERS[link]
    parts = [
        struct.pack(f"{order}IHH8xII", 0xA1B2C3D4 if tick_ns == 1000 else 0xA1B23C4D, 2, 4, snap, link_type)
    ]
    for time_ns, packet in packets:
        frame = head + packet
        parts += (
            struct.pack(
                f"{order}4I", time_ns // 10**9, time_ns % 10**9 // tick_ns, len(frame[:snap]), len(frame)
            ),
            frame[:snap],
        )
    return b"".join(parts)


def pcapng(packets, order="<"):
    """On two interfaces in turn, which differ in framing and in resolution."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return (
            struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)
        )

    parts = [
        block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(1, struct.pack(f"{order}HxxI", 1, 0)),
        block(1, struct.pack(f"{order}HxxIHHB3xI", 113, 0, 9, 1, 9, 0)),
        block(4, bytes(4)),
    ]
    for number, (time_ns, packet) in enumerate(packets):
        frame, ticks = (
            LINK_HEADERS[("ethernet", "any")[number % 2]][1] + packet,
            time_ns // (1000, 1)[number % 2],
        )
        parts.append(
            block(
                6,
                struct.pack(f"{order}5I", number % 2, ticks >> 32, ticks & 0xFFFFFFFF, len(frame), len(frame))
                + frame,
            )
        )
    return b"".join(parts)


def lvx2(payloads, serials=(b"FIRST",)):
    ids = [socket.inet_aton(f"127.0.0.{2 + number}") for number in range(len(serials))]
    data = struct.pack("<16s4BIIB", b"livox_tech", 2, 0, 0, 0, 0xAC0EA767, 50, len(serials))
    data += b"".join(
        struct.pack("<16s16s4sBBB24x", serial, b"\xff" * 16, id, 247, 9, 0)
        for serial, id in zip(serials, ids, strict=True)
    )
    parts, at = [data], len(data)
    for index in range(0, len(payloads), 104):
        body = b"".join(
            struct.pack("<x4s2x8s2sBI5x", id, payload[28:36], payload[7:9], payload[10], len(payload) - 36)
            + (payload[36:] if id == ids[0] else bytes(len(payload) - 36))
            for payload in payloads[index : index + 104]
            for id in ids
        )
        parts += struct.pack("<3q", at, at + 24 + len(body), index // 104), body
        at += 24 + len(body)
    return b"".join(parts)


def pcd(xyz, count=None):
    head = f"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS {count or len(xyz)}\nDATA binary\n"
    return head.encode() + xyz.astype("<f4").tobytes()


def bag(path, storage, clouds, custom, imu=(), poses=(), extra_topic=None):
    """Clouds are (stamp, xyz, offsets); the others are (stamp, values)."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    point_text = (
        "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\nuint8 reflectivity\nuint8 tag\nuint8 line"
    )
    cloud_text = (
        "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] "
        "rsvd\nCustomPoint[] points"
    )
    for text, name in (point_text, "CustomPoint"), (cloud_text, "CustomMsg"):
        store.register(get_types_from_msg(text, f"livox_ros_driver2/msg/{name}"))
    types = {
        name.rpartition("/")[2]: kind
        for name, kind in store.types.items()
        if not name.startswith(("shape", "rcl", "std_msgs/msg/Time"))
    }

    def make(name, *fields):
        return types[name](*fields)

    def header(stamp):
        return make("Header", *[0] * ros1, make("Time", *divmod(stamp, 10**9)), "livox_frame")

    def cloud(stamp, xyz, offsets):
        if custom:
            listed = [
                make("CustomPoint", offset, *point, 0, 0, 0)
                for offset, point in zip(offsets.tolist(), xyz.tolist(), strict=True)
            ]
            return make("CustomMsg", header(stamp), stamp, len(listed), 0, np.zeros(3, np.uint8), listed)
        rows = np.zeros(len(xyz), [("xyz", "<f4", 3), ("rest", "V6"), ("timestamp", "<f8")])
        rows["xyz"], rows["timestamp"] = xyz, stamp + offsets
        fields = [
            make("PointField", *field, 1)
            for field in (("x", 0, 7), ("y", 4, 7), ("z", 8, 7), ("timestamp", 18, 8))
        ]
        return make(
            "PointCloud2",
            header(stamp),
            1,
            len(xyz),
            fields,
            False,
            26,
            26 * len(xyz),
            rows.view(np.uint8),
            True,
        )

    nine, still = np.zeros(9), make("Vector3", 0, 0, 0)
    messages = [
        (each[0] + 10**8, topic, cloud(*each))
        for each in clouds
        for topic in filter(None, ("/livox/lidar", extra_topic))
    ]
    for stamp, values in imu:
        vectors = make("Vector3", *values[:3]), nine, make("Vector3", *values[3:]), nine
        messages.append(
            (stamp, "/livox/imu", make("Imu", header(stamp), make("Quaternion", 0, 0, 0, 1), nine, *vectors))
        )
    for stamp, values in poses:
        pose = make(
            "PoseWithCovariance",
            make("Pose", make("Point", *values[:3]), make("Quaternion", *values[3:])),
            np.zeros(36),
        )
        twist = make("TwistWithCovariance", make("Twist", still, still), np.zeros(36))
        messages.append((stamp, "/odom", make("Odometry", header(stamp), "body", pose, twist)))
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        kinds = {topic: message.__msgtype__ for _, topic, message in messages}
        connections = {
            topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()
        }
        for stamp, topic, message in sorted(messages, key=lambda entry: entry[0]):
            writer.write(
                connections[topic],
                stamp,
                (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, kinds[topic]),
            )
    return path
