"""The service and `livoxd track` as real processes, on loopback. Linux only: it reads /proc."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.baselines import RECEIVING
from benchmarks.offline import spread
from livoxd.common.endpoints import subscription
from livoxd.common.network import free_port
from livoxd.files.recordings import pcap
from livoxd.files.truth import Truth
from livoxd.standins.sim.scene import Scene
from livoxd.standins.sim.simulation import Simulation
from livoxd.tools.evaluation.scoring import WARM_UP_S, align, score

LIVOXD = [sys.executable, "-m", "livoxd"]
SENSOR = "127.0.77.2"
SETTLE_S, MEASURE_S = 2.0, 9.0
SLICE_S = 0.005
FRAME_NS = 10**8


@contextmanager
def process(*command: Any, stdout: int = subprocess.DEVNULL) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=subprocess.DEVNULL) as child:
        try:
            yield child
        finally:
            child.kill()


def cpu_s(pid: int) -> float:
    return (
        sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{pid}/task").glob("*/schedstat")) * 1e-9
    )


def stolen_s() -> float:
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def resident_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@contextmanager
def service(*settings: str, cache: str | None = None) -> Iterator[tuple[int, Any]]:
    """Its process id, and a function that receives its messages."""
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    ports = [f"sensor.host_{stream}_port=0" for stream in ("command", "status", "points", "imu")]
    given = [
        f"sensor.address={SENSOR}",
        f"publish.endpoint={endpoint}",
        "metrics.listen=127.0.0.1:0",
        *ports,
        *settings,
    ]
    environment = ["env", f"NUMBA_CACHE_DIR={cache}"] if cache else []
    with (
        subscription(endpoint) as receive,
        process(*environment, *LIVOXD, "run", *(f"--set={each}" for each in given)) as child,
    ):
        yield child.pid, receive


def emulator(source: Any, *options: str) -> Any:
    return process(*LIVOXD, "emulate", source, "--address", SENSOR, "--spin-up=0", *options)


def timed(message: dict[str, Any]) -> dict[str, Any]:
    """With `delay_ms`: from its frame's end until now."""
    return message | {"delay_ms": (time.monotonic_ns() - message["monotonic_ns"]) / 1e6}


def listen(receive: Any, seconds: float) -> list[dict[str, Any]]:
    messages, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        if message := receive(0.1):
            messages.append(timed(message))
    return messages


def wait_for_data(receive: Any) -> dict[str, Any]:
    """Gives the first frame's message."""
    for _ in range(600):
        if (message := receive(0.1)) and message["status"] != "no_data":
            return timed(message)
    raise SystemExit(f"the service got no points from an emulator at {SENSOR}")


def accuracy(messages: list[dict[str, Any]], truth: Truth, began_ns: int) -> str:
    """Of a simulated flight that the emulator began to play at that monotonic time."""
    shift_ns = Simulation.start_ns - began_ns
    figures = score(align([each | {"time_ns": each["monotonic_ns"] + shift_ns} for each in messages], truth))
    return ", ".join(f"{key} {figures[key]:.3f}" for key in ("recall_near", "precision", "rmse_near_m"))


def bare_share_of_a_core(path: Path) -> float:
    command = sys.executable, "-m", "benchmarks.baselines", SENSOR
    with emulator(path, "--loop"), process(*command, stdout=subprocess.PIPE) as child:
        if child.stdout.readline().decode().strip() != RECEIVING:
            raise SystemExit(f"the bare receiver got no points from an emulator at {SENSOR}")
        time.sleep(SETTLE_S)
        before = cpu_s(child.pid)
        time.sleep(MEASURE_S)
        return (cpu_s(child.pid) - before) / MEASURE_S


def against_the_bare_receiver(path: Path, rounds: int) -> None:
    bare, ours, delays, starts, memory = [], [], [], [], []
    for _ in range(rounds):
        bare.append(bare_share_of_a_core(path))
        started = time.monotonic()
        with service() as (pid, receive):
            receive(30)
            starts.append(time.monotonic() - started)
            with emulator(path, "--loop"):
                wait_for_data(receive)
                listen(receive, SETTLE_S)
                before, started = cpu_s(pid), time.monotonic()
                messages = listen(receive, MEASURE_S)
                ours.append((cpu_s(pid) - before) / (time.monotonic() - started))
                delays += [message["delay_ms"] for message in messages if message["status"] != "no_data"]
                memory.append(resident_mb(pid))
    shares = f"service {np.median(ours):.1%} of a core, bare {np.median(bare):.1%}"
    print(f"live: {shares}; ratio {spread(np.divide(ours, bare), 2)}")
    print(
        "  frame's end to subscriber:",
        *(f"p{share} {np.percentile(delays, share):.1f} ms," for share in (50, 90, 99, 100)),
        f"({len(delays)} frames)",
    )
    print(f"  resident {max(memory):.0f} MB; start to first message {np.median(starts):.2f} s")


def first_compile() -> None:
    """With an empty cache: `livoxd compile`, and then a service that has to compile for itself."""
    with tempfile.TemporaryDirectory() as cache:
        started, before = time.monotonic(), os.times()
        subprocess.run([*LIVOXD, "compile"], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
        spent_s = sum(os.times()[2:4]) - sum(before[2:4])
        print(f"the first compile: {time.monotonic() - started:.1f} s, and {spent_s:.1f} s of CPU")
    started, heard_s = time.monotonic(), []
    with tempfile.TemporaryDirectory() as cache, service(cache=cache) as (pid, receive):
        while message := receive(30):
            heard_s.append(time.monotonic() - started)
            if "compiling" not in message["warnings"]:
                break
        print(
            f"  a service with no cache: first message after {heard_s[0]:.2f} s, then one at least every "
            f"{np.diff(heard_s).max():.2f} s; ready after {heard_s[-1]:.1f} s, with {resident_mb(pid):.0f} MB"
        )


def throttle(pid: int, share: float, done: threading.Event) -> None:
    """Lets a process run for only a share of the time, in short slices, so that it is slow throughout."""
    while not done.is_set():
        started = time.monotonic()
        time.sleep(SLICE_S)
        os.kill(pid, signal.SIGSTOP)
        time.sleep((time.monotonic() - started) * (1 / share - 1))
        os.kill(pid, signal.SIGCONT)


def played(path: Path, seconds: float, share: float) -> list[dict[str, Any]]:
    """The messages from a capture's first frame to its last, with the service on a share of a core."""
    with ExitStack() as stack:
        pid, receive = stack.enter_context(service())
        receive(30)
        stack.enter_context(emulator(path))
        first = wait_for_data(receive)
        if share < 1:
            done = threading.Event()
            slowing = threading.Thread(target=throttle, args=(pid, share, done))
            slowing.start()
            stack.callback(slowing.join)
            stack.callback(done.set)
        messages = [first, *listen(receive, seconds + 1)]
    return list(dropwhile(lambda message: message["status"] == "no_data", reversed(messages)))[::-1]


def on_parts_of_a_core(
    name: str, path: Path, seconds: float, shares: list[float], truth: Truth | None = None
) -> None:
    """Compared with the same capture on a whole core, and with the truth if there is one."""
    whole: dict[int, Any] = {}
    for share in 1, *shares:
        messages = played(path, seconds, share)
        began_ns = messages[0]["monotonic_ns"] - FRAME_NS
        frames = [message for message in messages if message["status"] != "no_data"]
        places = {
            round((frame["monotonic_ns"] - began_ns) / FRAME_NS): [
                each["position"] for each in frame["tracks"]
            ]
            for frame in frames
        }
        whole = whole or places
        same = sum(
            np.shape(ours) == np.shape(whole[frame]) and np.allclose(ours, whole[frame], atol=0.01)
            for frame, ours in places.items()
            if frame in whole
        )
        overloaded = sum("overload" in frame["warnings"] for frame in frames)
        median, most = np.percentile([frame["delay_ms"] for frame in frames], [50, 100])
        print(f"{name}, 1/{1 / share:.0f} core: {len(frames)} of {len(whole)} frames;", end=" ")
        print(f"{same} with a whole core's tracks, to 1 cm; {overloaded} say overload")
        print(f"  delay: median {median:.0f}, most {most:.0f} ms")
        if truth and messages[-1]["monotonic_ns"] - began_ns > 2 * WARM_UP_S * 1e9:
            print(f"  {accuracy(messages, truth, began_ns)}")


def long_flight(minutes: float) -> None:
    """`livoxd track` on a straight flight, through a pipe, since its capture would fill a disk."""
    line = {"speed": 8, "hover_share": 0, "turn_deg_s": 5, "waypoints": [(0, 0, 3), (90_000, 30_000, 3)]}
    companion = {"speed": 8, "hover_share": 0, "waypoints": [(0, 12, 8), (90_000, 30_012, 8)]}
    trees = [
        {"kind": "tree", "at": (x, x / 3 - 15), "size": (6, 6, 9)} for x in range(0, int(minutes * 480), 600)
    ]
    scene = Scene.model_validate(
        {"seconds": minutes * 60, "observer": line, "targets": [companion], "things": trees}
    )
    simulation, marks = Simulation(scene), [minutes * 60 * share for share in (0.1, 0.5, 0.999)]
    with subprocess.Popen(
        [*LIVOXD, "track", "/dev/stdin"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    ) as child:
        assert child.stdin
        child.stdin.write(pcap.FILE_HEADER)
        for batch in simulation.batches():
            child.stdin.write(pcap.encode_records(batch, SENSOR, "127.0.0.1"))
            if marks and (batch.arrival_ns[-1] - simulation.start_ns) * 1e-9 > marks[0]:
                usage = f"{resident_mb(child.pid):.1f} MB, {cpu_s(child.pid):.1f} s of CPU"
                print(f"after {marks.pop(0) / 60:.1f} simulated minutes: {usage}")
