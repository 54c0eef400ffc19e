"""Every figure of docs/performance.md, each beside its baseline, on one thread. `make bench` runs it."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks import live, offline, release
from livoxd.files.truth import read_truth
from livoxd.pipeline.kernels import load_kernels

PARTS = ("compile", "track", "release", "worst", "scaling", "live", "throttled", "long")


def simulate(scene: str, folder: Path, seconds: float = 10) -> Path:
    command = [*live.LIVOXD, "sim", scene, f"--seconds={seconds}", "--out", folder / scene]
    subprocess.run(command, check=True, capture_output=True)
    return folder / scene / "capture.pcap"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--recording", type=Path, help="about 10 s from a real sensor; by default, a simulated one"
    )
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--minutes", type=float, help="of the long flight: 60, or 1 with --short")
    parser.add_argument(
        "--short", action="store_true", help="fewer rounds and shorter flights: a few minutes"
    )
    options = parser.parse_args()
    rounds, seconds, minutes = (3, 5, 1) if options.short else (9, 10, 60)
    load_kernels()
    stolen_s, started = live.stolen_s(), time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        recording = options.recording or simulate("tripod", folder)
        label = recording.name if options.recording else "simulated tripod"
        if "compile" in options.only:
            live.first_compile()
        if "track" in options.only:
            offline.against_the_plain_detector(label, recording, folder, rounds)
            offline.against_the_plain_detector(
                "simulated room", simulate("room", folder, seconds), folder, rounds
            )
        if "release" in options.only:
            try:
                release.against_the_release(options.recording, rounds=rounds, seconds=seconds)
            except release.Unmeasurable as error:
                print(f"not compared with the release: {error}")
        if "worst" in options.only:
            offline.worst_frames(seconds, rounds)
        if "scaling" in options.only:
            offline.scaling(seconds, rounds)
        if "live" in options.only:
            live.against_the_bare_receiver(recording, rounds)
        if "throttled" in options.only:
            live.on_parts_of_a_core(label, recording, 10, [1 / 8])
        if "throttled" in options.only and not options.short:
            clutter = simulate("clutter", folder, 30)
            truth = read_truth(clutter.with_name("truth.csv"))
            live.on_parts_of_a_core("simulated clutter", clutter, 30, [1 / 8, 1 / 16], truth)
        if "long" in options.only:
            live.long_flight(options.minutes or minutes)
    print(
        f"a hypervisor took {(live.stolen_s() - stolen_s) / (time.monotonic() - started):.0%} of a "
        f"core meanwhile"
    )


if __name__ == "__main__":
    main()
