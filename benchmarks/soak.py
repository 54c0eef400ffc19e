"""The live service under one random fault after another."""

import argparse
import os
import secrets
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import live
from livoxd.common.network import LOOPBACK, free_port
from livoxd.standins.emulator.faults import KINDS
from livoxd.standins.sim.scene import load_scene
from livoxd.standins.sim.simulation import Simulation

SCENE = """
scenery = { trees = 10, poles = 4, radius = 60 }
targets = [{ count = 2, range = [8, 20], elevation_deg = [15, 30] }]
"""
EVERY_S, LASTS_S, HOST_STALL = 15, 3, "host stall"
OUTAGES = ("unplug", "power-loss", "points-stop")


@contextmanager
def swarm_settings(folder: Path, teammates: int, seconds: float) -> Iterator[list[str]]:
    """Of a service whose teammates, in a process of their own, come and go on a poor and hostile link."""
    if not teammates:
        yield []
        return
    (key_file := folder / "team.key").write_text(secrets.token_hex(32))
    ours, theirs = (f"{LOOPBACK}:{free_port()}" for _ in range(2))
    with live.process(
        sys.executable, "-m", "benchmarks.teammates", key_file, theirs, ours, teammates, seconds + 60
    ):
        yield [
            "swarm.name=soak",
            f"swarm.key_file={key_file}",
            f"swarm.listen={ours}",
            f"swarm.peers={theirs}",
        ]


def soak(minutes: float, seed: int, teammates: int = 0) -> None:
    rng, seconds = np.random.default_rng(seed), minutes * 60
    starts = range(EVERY_S, int(seconds) - EVERY_S + 1, EVERY_S)
    names = np.concatenate([rng.permutation([*KINDS, HOST_STALL]) for _ in starts]).tolist()
    schedule = list(zip(starts, names, strict=False))
    options = [f"--fault={name}@{start}+{LASTS_S}" for start, name in schedule if name != HOST_STALL]
    with (
        tempfile.TemporaryDirectory() as folder,
        swarm_settings(Path(folder), teammates, seconds) as swarm,
        live.service(*swarm) as (pid, receive),
    ):
        (path := Path(folder) / "soak.toml").write_text(f"seconds = {seconds}\n{SCENE}")
        truth = Simulation(load_scene(str(path))).truth()
        with live.emulator(path, *options):
            first = live.wait_for_data(receive)
            began, cpu_before = (first["monotonic_ns"] - live.FRAME_NS) * 1e-9, live.cpu_s(pid)
            for start, name in schedule:
                for at, number in (
                    ((start, signal.SIGSTOP), (start + LASTS_S, signal.SIGCONT)) if name == HOST_STALL else ()
                ):
                    timer = threading.Timer(began + at - time.monotonic(), os.kill, (pid, number))
                    timer.daemon = True
                    timer.start()
            messages, memory = [first], []
            for _ in range(4):
                messages += live.listen(receive, (seconds - 1) / 4)
                memory.append(round(live.resident_mb(pid), 1))
            cpu = (live.cpu_s(pid) - cpu_before) / seconds
            print(f"{len(schedule)} faults; CPU {cpu:.1%}; resident MB by quarter: {memory}")
            stopping = time.monotonic()
            os.kill(pid, signal.SIGTERM)
            os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
            print(f"exit {time.monotonic() - stopping:.2f} s after SIGTERM")
    report(messages, truth, schedule, began)


def report(messages: list, truth: dict, schedule: list[tuple[int, str]], began: float) -> None:
    times = np.array([message["monotonic_ns"] * 1e-9 - began for message in messages])
    status, delays = (np.array([message[key] for message in messages]) for key in ("status", "delay_ms"))
    missing = messages[-1]["seq"] - messages[0]["seq"] + 1 - len(messages)
    print(
        f"{len(messages)} messages, {missing} missing, {np.sum(np.diff(times) <= 0)} out of order;", end=" "
    )
    print(*(f"{np.mean(status == name):.1%} {name}" for name in ("ok", "degraded", "no_data")))
    print(
        "age of state with data: p50 {:.1f}, p99 {:.1f}, most {:.0f} ms".format(
            *np.percentile(delays[status != "no_data"], [50, 99, 100])
        )
    )

    def waits(wanted: str, moments: list[float]) -> str:
        found = [
            times[(times > moment) & (status == wanted)].min(initial=times[-1]) - moment for moment in moments
        ]
        return f"median {np.median(found):.2f}, most {max(found):.2f} s"

    if outages := [start for start, name in schedule if name in OUTAGES]:
        print("outage to no_data:", waits("no_data", outages))
        print("end of outage to ok:", waits("ok", [start + LASTS_S for start in outages]))
    print("end of any fault to ok:", waits("ok", [start + LASTS_S for start, _ in schedule]))
    healthy = [message for message in messages if message["status"] == "ok"]
    print("while ok:", live.accuracy(healthy, truth, round(began * 1e9)))
    if heard_s := [teammate["heard_s"] for message in messages for teammate in message["teammates"]]:
        print(
            f"{len(messages[-1]['teammates'])} teammates; under 1 s old: {np.mean(np.less(heard_s, 1)):.1%}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("minutes", nargs="?", type=float, default=20, help="how long to run (default: 20)")
    parser.add_argument("seed", nargs="?", type=int, default=0, help="orders the faults (default: 0)")
    parser.add_argument(
        "--teammates", type=int, choices=range(40), default=0, metavar="N", help="turns the link on"
    )
    args = parser.parse_args()
    if not 2 * EVERY_S <= args.minutes * 60 < float("inf"):
        parser.error(f"minutes must be finite and at least {2 * EVERY_S / 60}, to hold a fault")
    soak(args.minutes, args.seed, args.teammates)


if __name__ == "__main__":
    main()
