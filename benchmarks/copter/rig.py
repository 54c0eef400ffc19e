"""One simulated drone's processes: Copter, the bridge, the emulator and the service."""

import subprocess
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarks.copter.pilot import HOME, Pilot
from benchmarks.live import LIVOXD
from livoxd.common.endpoints import subscription

POSES, TRUTH, STATE = (f"tcp://127.0.0.1:{port}" for port in (5557, 5558, 5556))
# The first line is from docs/autopilots.md. The second makes SERIAL1 a radio, and keeps no log.
PARAMETERS = {"SERIAL2_PROTOCOL": 2, "SERIAL2_BAUD": 921, "MAV3_OPTIONS": 2}
PARAMETERS |= {"SERIAL1_PROTOCOL": 2, "SERIAL1_BAUD": 921, "LOG_BACKEND_TYPE": 0}


@dataclass
class Hangar:
    ardupilot: Path  # its source tree, with the simulator built
    folder: Path  # for logs


@dataclass
class Drone:
    pilot: Pilot
    bridge: subprocess.Popen[bytes]
    log: Path  # the bridge's
    states: list[dict[str, Any]] = field(default_factory=list)

    def states_since(self, start_s: float) -> list[dict[str, Any]]:
        return [state for state in self.states if state["monotonic_ns"] * 1e-9 >= start_s]

    def health(self, start_s: float) -> str:
        states = self.states_since(start_s)
        warnings = Counter(warning for state in states for warning in state["warnings"])
        ok = sum(state["status"] == "ok" for state in states)
        return f"{ok} of {len(states)} messages ok" + f"; warnings {dict(warnings)}" * bool(warnings)


@contextmanager
def logged(log: Path, *command: Any) -> Iterator[subprocess.Popen[bytes]]:
    with (
        log.open("wb") as file,
        subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, cwd=log.parent) as child,
    ):
        try:
            yield child
        finally:
            child.kill()


@contextmanager
def copter(hangar: Hangar, system: int, parameters: dict[str, float], *options: str) -> Iterator[Pilot]:
    """It faces north. The emulator follows system 1."""
    folder = hangar.folder / f"copter{system}"
    folder.mkdir(parents=True, exist_ok=True)
    lines = [f"{name} {value}\n" for name, value in (PARAMETERS | parameters).items()]
    (folder / "ours.parm").write_text("".join(lines))
    defaults = f"{hangar.ardupilot}/Tools/autotest/default_params/copter.parm,ours.parm"
    command = [hangar.ardupilot / "build/sitl/bin/arducopter", "--model=+", "--speedup=1", "--wipe"]
    command += [f"--home={','.join(map(str, HOME))},0", f"--defaults={defaults}", f"--sysid={system}"]
    with logged(folder / "log", *command, f"--instance={system - 1}", *options):
        time.sleep(0.5)
        url = f"tcp:127.0.0.1:{5750 + 10 * system}"
        with closing(Pilot(url, system, TRUTH if system == 1 else None)) as pilot:
            yield pilot


@contextmanager
def drone(
    hangar: Hangar, scene: str, outputs: list[str], parameters: dict[str, float], follow: str = TRUTH
) -> Iterator[Drone]:
    """The emulator follows the truth, so that the service can tell when the autopilot's estimate is wrong."""
    folder, poses = hangar.folder, f"--set=pose.endpoint={POSES}"
    with ExitStack() as stack:
        pilot = stack.enter_context(copter(hangar, 1, parameters, "--serial2=udpclient:127.0.0.1:14540"))
        (folder / "scene.toml").write_text(scene)
        sends = [f"--send={output}" for output in outputs]
        bridge = [*LIVOXD, "mavlink", "udpin:127.0.0.1:14540", "--system=1", poses, *sends]
        flown = Drone(
            pilot, stack.enter_context(logged(folder / "bridge.log", *bridge)), folder / "bridge.log"
        )
        emulator = [*LIVOXD, "emulate", "scene.toml", "--loop", "--spin-up=0", f"--follow={follow}"]
        stack.enter_context(logged(folder / "emulator.log", *emulator))
        service = [*LIVOXD, "run", "--set=sensor.address=127.0.0.2", poses, "--set=record.folder=recorded"]
        stack.enter_context(logged(folder / "service.log", *service))
        stack.enter_context(_collecting(flown.states))
        yield flown


@contextmanager
def _collecting(states: list[dict[str, Any]]) -> Iterator[None]:
    def collect() -> None:
        with subscription(STATE) as receive:
            while not stop.is_set():
                states.extend(filter(None, [receive(0.1)]))

    stop, thread = threading.Event(), threading.Thread(target=collect)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
