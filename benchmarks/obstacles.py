"""What `--send obstacles` costs the service: python -m benchmarks.obstacles RECORDING [ROUNDS]

One service is measured with a subscriber to its scans and without one, in turn.
"""

import sys
import time
from contextlib import nullcontext

import numpy as np

from benchmarks import live
from livoxd.endpoints import connected
from livoxd.pipeline.scan import scan_endpoint
from livoxd.service.network import free_port
from livoxd.settings.loading import load_settings

SETTLE_FRAMES, FRAMES = 3, 10


def cpu_ms_a_frame(pid: int, receive, endpoint: str | None) -> float:
    with connected(endpoint) if endpoint else nullcontext() as scans:
        for frame in range(SETTLE_FRAMES + FRAMES + 1):
            receive(1)
            time.sleep(0.03)  # the rest of the frame's work
            if scans and frame >= SETTLE_FRAMES and not scans.poll(1000):
                raise SystemExit("the service sends no scans")
            while scans and scans.poll(0):
                scans.recv_multipart()
            if frame == SETTLE_FRAMES:
                before = live.cpu_s(pid)
        return (live.cpu_s(pid) - before) / FRAMES * 1e3


def main(recording: str, rounds: str = "40") -> None:
    setting = f"publish.cloud_endpoint=tcp://127.0.0.1:{free_port()}"
    endpoint = scan_endpoint(load_settings(overrides=[setting]))
    with live.service(setting) as (pid, receive), live.emulator(recording, "--loop"):
        live.wait_for_data(receive)
        live.listen(receive, live.SETTLE_S)
        costs = np.array(
            [[cpu_ms_a_frame(pid, receive, each) for each in (None, endpoint)] for _ in range(int(rounds))]
        )
    plain, added = costs[:, 0].mean(), costs[:, 1] - costs[:, 0]
    error = added.std(ddof=1) / len(added) ** 0.5
    print(
        f"{plain:.2f} ms a frame; scans add {added.mean():.2f} ± {error:.2f} ms: {added.mean() / plain:.1%}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
