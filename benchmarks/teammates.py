"""Stand-in teammates for the soak: python -m benchmarks.teammates KEY_FILE LISTEN SERVICE COUNT SECONDS

They report made-up aircraft, restart now and then, lose datagrams, and send old and broken ones.
"""

import random
import sys
import time
from contextlib import suppress
from pathlib import Path

from livoxd.common.network import udp_socket
from livoxd.settings.swarm import host_and_port, read_key
from tests.support.radios import Drone

LOSS, RESTARTS, MISCHIEF = 0.3, 0.002, 0.05  # for each datagram


def talk(key: bytes, listen: str, service: str, count: int, seconds: float) -> None:
    rng, to = random.Random(0), host_and_port(service)
    drones, old = [Drone(f"mate{number}", key) for number in range(count)], b""
    with udp_socket(*host_and_port(listen)) as udp:
        for _ in range(round(seconds * 10)):
            time.sleep(0.1)
            with suppress(BlockingIOError):
                while data := udp.recv(2048):
                    for drone in drones:
                        drone.link.receive(data, time.monotonic_ns())
            for number, drone in enumerate(drones):
                data = drone.speak(time.monotonic_ns())
                if rng.random() > LOSS:
                    udp.sendto(data, to)
                if rng.random() < MISCHIEF:
                    udp.sendto(rng.choice([old, data[:-1], rng.randbytes(2000)]), to)
                    old = data
                if rng.random() < RESTARTS:
                    drones[number] = Drone(drone.link.name, key)


if __name__ == "__main__":
    key_file, listen, service, count, seconds = sys.argv[1:]
    talk(read_key(Path(key_file)), listen, service, int(count), float(seconds))
