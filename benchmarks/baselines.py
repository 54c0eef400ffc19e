"""What livoxd is measured against, written as most people would write it.

python -m benchmarks.baselines SENSOR_ADDRESS   # runs the bare receiver
"""

import asyncio
import socket
import sys
from typing import Any

import numpy as np
import uvloop

from protocol import ports
from protocol.connection import Connection, stream_settings
from protocol.keys import Destination

ATTEMPTS = 120
RECEIVING = "receiving"


def plain_detector(points: Any) -> list[Any]:
    from sklearn.cluster import DBSCAN

    _, voxel, counts = np.unique(
        np.floor(points / 0.05).astype(int), axis=0, return_inverse=True, return_counts=True
    )
    centroids = np.stack([np.bincount(voxel.ravel(), axis) / counts for axis in points.T], axis=1)
    centroids = centroids[np.hypot(centroids[:, 0], centroids[:, 1]) < 35]
    labels = DBSCAN(eps=0.5, min_samples=3).fit_predict(centroids)
    clusters = (centroids[labels == label] for label in range(labels.max() + 1))
    return [(cluster.mean(axis=0), np.cov(cluster.T)) for cluster in clusters if len(cluster) > 1]


class BareReceiver(asyncio.DatagramProtocol):
    POINT = np.dtype([("xyz", "<i4", 3), ("reflectivity", "u1"), ("tag", "u1")])
    metres = None

    def datagram_received(self, data: bytes, address: tuple[str | Any, int]) -> None:
        self.metres = np.frombuffer(data, self.POINT, offset=36)["xyz"].astype(np.float32) / 1000


async def receive(sensor: str) -> None:
    loop = asyncio.get_running_loop()
    transport, receiver = await loop.create_datagram_endpoint(BareReceiver, ("127.0.0.1", 0))
    nowhere, here = (
        Destination("0.0.0.0", 0, 0),
        Destination("127.0.0.1", transport.get_extra_info("sockname")[1], 0),
    )
    connection = Connection(stream_settings(nowhere, here, nowhere))
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        for second in range(ATTEMPTS):  # unanswered, it tries a query and the settings in turn
            udp.sendto(connection.poll(second) or b"", (sensor, ports.COMMAND))
            await asyncio.sleep(0.25)
            if receiver.metres is not None:
                break
        else:
            return
    print(RECEIVING, flush=True)
    await asyncio.sleep(600)


if __name__ == "__main__":
    uvloop.run(receive(sys.argv[1]))
