"""Runs `livoxd track` here and on an emulated Nano's processor, and compares. `make test-arm` runs it."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

TOLERANCE = 1e-3  # in SI units: the processors round differently, but a millimetre would be a fault
RUNS = {"with a pose": ["--pose=pose.tum"], "with the IMU alone": [], "paper": ["--preset=paper"]}


def differences(here, there, place=""):
    """For each value, how far apart the two are, and where. Only floats can differ by less than infinity."""
    if isinstance(here, dict) and isinstance(there, dict) and here.keys() == there.keys():
        for key in here:
            if key != "run_id":
                yield from differences(here[key], there[key], f"{place}.{key}")
    elif isinstance(here, list) and isinstance(there, list) and len(here) == len(there):
        for index, pair in enumerate(zip(here, there, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif isinstance(here, float) and isinstance(there, float) and abs(here - there) >= 0:  # so not NaN
        yield abs(here - there), place
    else:
        yield 0 if here == there else float("inf"), place


def verdict(here, there):
    """Whether two lists of messages agree, and the same in words."""
    if not (count := sum(len(message["tracks"]) for message in here)):
        return False, "there is no track to compare"
    largest, place = max(differences(here, there, "messages"))
    words = f"{len(here)} messages and {count} track states; the largest difference is {largest:.1e}"
    return largest <= TOLERANCE, f"{words}, in {place}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("debian", type=Path, help="Debian's Python for arm64, unpacked")
    parser.add_argument("packages", type=Path, help="the Nano's wheels, unpacked")
    parser.add_argument("--scene", default="clutter", help="one with a moving observer")
    parser.add_argument("--seconds", default="5")
    given = parser.parse_args()
    root = given.debian.resolve()
    emulated = [
        *("qemu-aarch64-static", "-cpu", "cortex-a57", "-L", root),
        *("-E", f"PYTHONHOME={root}/usr", "-E", f"PYTHONPATH={given.packages.resolve()}"),
        *(root / "usr/bin/python3.11", "-S"),  # with no site-packages, it has nothing but those wheels
    ]
    with tempfile.TemporaryDirectory() as folder:

        def livoxd(python, *arguments):
            command = [*python, "-m", "livoxd", *arguments]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{' '.join(map(str, command))} failed with {done.returncode}:\n{done.stderr}")
            return done.stdout.splitlines()

        livoxd([sys.executable], "sim", given.scene, "--out=.", f"--seconds={given.seconds}")
        failed = False
        for name, options in RUNS.items():
            here, there = (
                list(map(json.loads, livoxd(python, "track", "capture.pcap", *options)))
                for python in ([sys.executable], emulated)
            )
            agree, words = verdict(here, there)
            print(f"{'same' if agree else 'FAILED'}, {name}: {words}", flush=True)
            failed |= not agree
    sys.exit(failed)


if __name__ == "__main__":
    main()
