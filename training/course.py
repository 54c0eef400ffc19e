"""The rounds of training. Each flies the last round's networks through new scenes, and learns from them."""

import multiprocessing
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from rich.progress import track

from tracker.detect.detector import EMBEDDING
from tracker.detect.features import COARSE_FEATURES, FINE_FEATURES
from tracker.networks import Networks
from tracker.track.evidence import TRACK_FEATURES
from training.choice import scores
from training.fitting import Recipe, fit
from training.lessons import (
    Examples,
    Lessons,
    favouring_open_air,
    joined,
    patch_lessons,
    track_lessons,
    untrained,
)

Result = TypeVar("Result")

PATCH_ROUNDS, TRACK_ROUNDS, CHOICE = (30, 100, 300, 1400), (100, 2000), 200  # scenes
RUNS = 4  # of the last fit, each with a seed of its own
RECIPES = {
    "pre_filter": Recipe(COARSE_FEATURES, (32,), 0.05, 10, 0.05),
    "patch_classifier": Recipe(FINE_FEATURES, (96, 48, len(EMBEDDING)), 0.5, 12, 0.1),
    "size_regressor": Recipe(FINE_FEATURES, (24,), 0.05, 10, 0.1),
    "track_classifier": Recipe(TRACK_FEATURES, (48, 24), 1.0, 15, 0.15),
}
SEEDS_A_COURSE = 1_000_000


class Course:
    """Its result depends on the seed and the share of scenes, but not on the number of cores."""

    def __init__(self, seed: int, share: float, cache: Path | None) -> None:
        self._seed, self._share, self._cache = seed, share, cache
        self._next_scene = seed * SEEDS_A_COURSE
        self._examples: dict[str, list[Examples]] = defaultdict(list)
        self._started_s = time.monotonic()

    def train(self) -> Networks:
        return self.best_of(self.runs(self.detector()))

    def detector(self) -> Networks:
        networks = untrained()
        for scenes in PATCH_ROUNDS:
            (networks,) = self.fitted(networks, self.gathered(patch_lessons, networks, scenes))
        self._examples.clear()
        return networks

    def runs(self, networks: Networks) -> list[Networks]:
        """They share the detector, and differ in the track classifier."""
        first, last = TRACK_ROUNDS
        (networks,) = self.fitted(networks, self.gathered(track_lessons, networks, first))
        return self.fitted(networks, favouring_open_air(self.gathered(track_lessons, networks, last)), RUNS)

    def gathered(self, lesson: Callable[..., Lessons], networks: Networks, scenes: int) -> Lessons:
        """Examples from new scenes, with those of the round before."""
        lessons = self._fly(partial(lesson, networks=networks, cache=self._cache), scenes)
        for name in list(lessons[0]):
            self._examples[name] = [*self._examples[name][-1:], joined([each.pop(name) for each in lessons])]
        return {name: joined(parts) for name, parts in self._examples.items()}

    def fitted(self, networks: Networks, lessons: Lessons, runs: int = 1) -> list[Networks]:
        for name, examples in lessons.items():
            self._say(f"fitting the {name} to {len(examples.answers):,} examples")
        seeds = range(self._seed * RUNS, self._seed * RUNS + runs)
        jobs = [(lessons[name], RECIPES[name], seed) for seed in seeds for name in lessons]
        with multiprocessing.Pool() as pool:
            fitted = iter(pool.starmap(fit, jobs, chunksize=1))
        return [networks._replace(**{name: next(fitted) for name in lessons}) for _ in seeds]

    def best_of(self, runs: list[Networks]) -> Networks:
        means = np.mean(self._fly(partial(scores, runs=runs, cache=self._cache), CHOICE), axis=0)
        best = int(means.argmax())
        self._say(f"the runs score {', '.join(f'{each:.4f}' for each in means)}; keeping run {best + 1}")
        return runs[best]

    def _fly(self, work: Callable[[int], Result], scenes: int) -> list[Result]:
        seeds = range(self._next_scene, self._next_scene + max(round(scenes * self._share), 2))
        self._next_scene = seeds.stop
        self._say(f"flying {len(seeds)} new scenes")
        with multiprocessing.Pool() as pool:
            return list(track(pool.imap(work, seeds), "", len(seeds), transient=True))

    def _say(self, text: str) -> None:
        print(f"{time.monotonic() - self._started_s:5.0f} s  {text}", flush=True)
