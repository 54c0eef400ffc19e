"""How right and how costly `--send obstacles` is: python -m benchmarks.obstacles [RECORDING [ROUNDS]]

With no argument, its error on simulated walls. With a recording, the CPU of one service,
with a subscriber to its scans and without one in turn.
"""

import sys
import time
from contextlib import nullcontext

import numpy as np

from benchmarks import live
from livoxd.common.endpoints import connected
from livoxd.common.network import free_port
from livoxd.pipeline.scan import scan_endpoint
from livoxd.settings.loading import load_settings
from tests.support.surroundings import wall_errors

SETTLE_FRAMES, FRAMES = 8, 10
FLIGHTS = {  # the observer, and the room's size
    "at rest": ({"fixed": True, "height": 1}, [24, 18, 6]),
    "cruising at 5 m/s": ({"height": 2, "cruise": True, "speed": 5}, [60, 14, 6]),
    "tilting and turning": (
        {"height": 2, "roam": 5, "speed": 4, "acceleration": 3, "turn_deg_s": 90},
        [24, 18, 6],
    ),
}


def walls() -> None:
    for name, (observer, size) in FLIGHTS.items():
        errors = np.concatenate(
            [wall_errors({"seconds": 5, "observer": observer}, size, seed=seed) for seed in (1, 2, 3)]
        )
        known = np.abs(errors[~np.isnan(errors)])
        median, p99 = np.percentile(known, [50, 99], method="higher")
        print(
            f"{name}: median {median:.3f} m, p99 {p99:.3f} m, {np.mean(known <= 0.2):.2%} within 0.2 m;",
            f"{np.isinf(errors).sum()} of {errors.size} called clear, {np.isnan(errors).mean():.1%} unknown",
        )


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


def cost(recording: str, rounds: str = "40") -> None:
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
    if sys.argv[1:]:
        cost(*sys.argv[1:])
    else:
        walls()
