"""Rebuilds the default tracker's weights from random simulated scenes. `make train` runs it.

Each round flies the networks of the round before through new scenes, and keeps mostly what they get wrong.
"""

import argparse
import multiprocessing
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

from livoxd.common.tuning import tune_process

tune_process()  # with one BLAS thread, the result does not depend on the number of cores

import numpy as np  # noqa: E402
from rich.progress import Progress, TimeElapsedColumn  # noqa: E402

from tracker import networks  # noqa: E402
from tracker.detect.detector import EMBEDDING  # noqa: E402
from tracker.detect.features import COARSE_FEATURES, FINE_FEATURES  # noqa: E402
from tracker.networks import Networks  # noqa: E402
from tracker.track.evidence import TRACK_FEATURES  # noqa: E402
from training.fitting import RATES, Recipe, fit  # noqa: E402
from training.lessons import Examples, Lessons, joined, patch_lessons, track_lessons, untrained  # noqa: E402

PATCH_ROUNDS, TRACK_ROUNDS = (30, 120, 400, 1050), (100, 900)  # scenes
RECIPES = {
    "pre_filter": Recipe(COARSE_FEATURES, (32,), 0.02),
    "patch_classifier": Recipe(FINE_FEATURES, (96, 48, len(EMBEDDING)), 0.8),
    "size_regressor": Recipe(FINE_FEATURES, (24,), 0.02),
    "track_classifier": Recipe(TRACK_FEATURES, (48, 24), 1.5),  # its examples are many, but of few tracks
}
EPOCHS = 15
SEEDS_A_RUN = 1_000_000


class Course:
    def __init__(self, seed: int, share: float, progress: Progress) -> None:
        self._seed, self._share, self._progress = seed, share, progress
        self._next_scene = seed * SEEDS_A_RUN
        self._examples: dict[str, list[Examples]] = defaultdict(list)
        self.networks = untrained()

    def round(self, title: str, lesson: Callable[[int], Lessons], scenes: int) -> None:
        """Gathers examples from new scenes, and fits the networks that they teach to the last two rounds."""
        seeds = range(self._next_scene, self._next_scene + max(round(scenes * self._share), 2))
        self._next_scene = seeds.stop
        with multiprocessing.Pool() as pool:
            lessons = list(self._progress.track(pool.imap(lesson, seeds), len(seeds), description=title))
        for name in list(lessons[0]):
            self._examples[name] = [*self._examples[name][-1:], joined([each.pop(name) for each in lessons])]
            examples = joined(self._examples[name])
            task = self._progress.add_task(f"  {name}: {len(examples.answers):,} examples", total=len(RATES))
            advance = partial(self._progress.advance, task)
            fitted = fit(examples, RECIPES[name], EPOCHS, self._seed, advance)
            self.networks = self.networks._replace(**{name: fitted})


def train(course: Course, cache: Path | None) -> Networks:
    for number, scenes in enumerate(PATCH_ROUNDS, 1):
        lesson = partial(patch_lessons, networks=course.networks, cache=cache)
        course.round(f"Patches, round {number}", lesson, scenes)
    for number, scenes in enumerate(TRACK_ROUNDS, 1):
        lesson = partial(track_lessons, networks=course.networks, cache=cache)
        course.round(f"Tracks, round {number}", lesson, scenes)
    return course.networks


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(networks.__file__).with_name(networks.WEIGHTS_FILE))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of scenes")
    parser.add_argument(
        "--cache", type=Path, help="keep the cast scenes here (16 GB), until the simulator changes"
    )
    options = parser.parse_args()
    if not 0 < options.share <= 100 or options.seed < 0:
        parser.error("--share must be above 0 and at most 100, and --seed must not be negative")
    if not options.out.parent.is_dir():
        parser.error(f"--out: there is no folder {options.out.parent}")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn()) as progress:
        trained = train(Course(options.seed, options.share, progress), options.cache)
    with options.out.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, **trained.arrays())
    print(f"wrote {options.out}: {options.out.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
