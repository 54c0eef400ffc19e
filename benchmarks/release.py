"""CPU a frame of `livoxd track`, start-up aside: the tree in the working folder against the release."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.offline import spread

RELEASE = "07a8f28"
ROUNDS, SECONDS = 7, 10.0
TIMER = Path(__file__).resolve().with_name("track_timer.py")


class Unmeasurable(Exception):
    pass


class Input(NamedTuple):
    name: str
    capture: Path
    pose: Path | None = None


class Tree:
    """One version of the code, in a process that stays up, so that no round pays for imports."""

    def __init__(self, root: Path, out: Path, stack: ExitStack) -> None:
        self._root, self._out = root, out
        self._errors = stack.enter_context(out.with_suffix(".log").open("w+"))
        self._process = stack.enter_context(
            subprocess.Popen(
                [sys.executable, "-P", TIMER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._errors,
                text=True,
                env=os.environ | {"PYTHONPATH": str(root)},
            )
        )
        if (loaded := json.loads(self._answer())) != [str(root)]:
            raise Unmeasurable(f"the code came from {', '.join(loaded)}, not from {root}")

    def track_s(self, source: Input) -> float:
        arguments = [source.capture, "--out", self._out, *(["--pose", source.pose] if source.pose else [])]
        print(json.dumps(list(map(str, arguments))), file=self._process.stdin, flush=True)
        return float(self._answer())

    def egos(self) -> Counter[str]:
        """How many frames of the latest run had each `ego`."""
        return Counter(json.loads(line)["ego"] for line in self._out.read_text().splitlines())

    def _answer(self) -> str:
        assert self._process.stdout
        if line := self._process.stdout.readline():
            return line
        self._errors.seek(0)
        raise Unmeasurable(f"the code in {self._root} failed:\n{self._errors.read()[-2000:]}")


def unpack_release(repository: Path, into: Path) -> Path:
    try:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=repository, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise Unmeasurable(
            f"git cannot give the release, commit {RELEASE}, in {repository}; use a clone with its whole "
            f"history (git fetch --unshallow)"
        ) from error
    into.mkdir()
    subprocess.run(["tar", "-x", "-C", into], input=archive.stdout, check=True)
    return into


def simulated(tree: Path, folder: Path, seconds: float) -> Iterator[Input]:
    def simulate(scene: str) -> Path:
        out = folder / scene
        command = [sys.executable, "-m", "livoxd", "sim", scene, f"--seconds={seconds}", "--out", str(out)]
        if (result := subprocess.run(command, cwd=tree, capture_output=True, text=True)).returncode:
            raise Unmeasurable(result.stderr.strip())
        return out / "capture.pcap"

    yield Input("simulated, fixed", simulate("tripod"))
    flight = simulate("clutter")
    yield Input("simulated, moving, with a pose", flight, flight.with_name("pose.tum"))
    yield Input("simulated, moving, with the IMU alone", flight)
    yield Input("simulated, indoors, fixed", simulate("room"))
    yield Input("simulated, indoors, moving with the IMU alone", simulate("indoor"))


def captured(folder: Path) -> list[Input]:
    """One with poses is taken to move, and is run with them and without."""
    found = [path for name in ("capture.pcap", "capture.pcap.gz") if (path := folder / name).is_file()]
    if not found:
        raise Unmeasurable(f"{folder} holds neither capture.pcap nor capture.pcap.gz")
    if not (pose := folder / "pose.tum").is_file():
        return [Input(folder.name, found[0])]
    return [
        Input(f"{folder.name}, with its pose", found[0], pose),
        Input(f"{folder.name}, with no pose", found[0]),
    ]


def compare(source: Input, release: Tree, today: Tree, rounds: int) -> str:
    ms: dict[Tree, list[float]] = {release: [], today: []}
    for tree in ms:
        tree.track_s(source)  # loads what only this input needs, and the file into the cache
    egos = {tree: tree.egos() for tree in ms}
    for number in range(rounds):  # in turn, and each first in turn, so that a busy spell hits both alike
        for tree in (release, today) if number % 2 else (today, release):
            ms[tree].append(1e3 * tree.track_s(source) / egos[tree].total())
    ratios = np.divide(ms[today], ms[release])
    return (
        f"{source.name}: {spread(ratios, 2)} times the release; {np.median(ms[today]):.2f} against "
        f"{np.median(ms[release]):.2f} ms; mostly ego {egos[today].most_common(1)[0][0]}"
    )


def against_the_release(
    recording: Path | None = None,
    folders: Sequence[Path] = (),
    rounds: int = ROUNDS,
    seconds: float = SECONDS,
) -> None:
    """With `seconds` at 0, nothing is simulated."""
    here = Path.cwd().resolve()
    given = [Input(f"fixed, {recording.name}", recording)] if recording else []
    given += [source for folder in folders for source in captured(folder.resolve())]
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory())).resolve()
        release = Tree(unpack_release(here, scratch / "release"), scratch / "release.jsonl", stack)
        today = Tree(here, scratch / "today.jsonl", stack)
        print(f"{here} against {RELEASE}: the median of {rounds} rounds (least to most)", flush=True)
        for source in [*(simulated(here, scratch, seconds) if seconds else ()), *given]:
            print(f"  {compare(source, release, today, rounds)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="each with capture.pcap[.gz], perhaps pose.tum")
    parser.add_argument("--recording", type=Path, help="from a real, fixed sensor")
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    parser.add_argument("--seconds", type=float, default=SECONDS, help="of each simulated input; 0 for none")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    try:
        against_the_release(options.recording, options.folders, options.rounds, options.seconds)
    except Unmeasurable as error:
        parser.exit(2, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    main()
