"""`make train`, on a few scenes."""

import re
import subprocess
import sys
from importlib import resources

import numpy as np
import pytest

from tracker import TrackerConfig
from tracker.default import DefaultTracker
from tracker.networks import WEIGHTS_FILE, Networks, shipped
from training.choice import score
from training.fitting import Recipe, fit
from training.flights import cast, moments
from training.lessons import Examples, untrained


def train(*arguments):
    command = [sys.executable, "-m", "training", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


@pytest.mark.slow
def test_a_tiny_training_gives_weights_that_the_tracker_runs_on(tmp_path):
    done = train("--share", 0.001, "--out", tmp_path / "weights.npz")
    assert done.returncode == 0, done.stderr
    scores, kept = re.search(r"the runs score (.*); keeping run (\d)", done.stdout).groups()
    scores = [float(each) for each in scores.split(", ")]
    assert scores[int(kept) - 1] == max(scores)
    networks = Networks.from_arrays(np.load(tmp_path / "weights.npz", allow_pickle=False))
    shapes = [{name: array.shape for name, array in each.arrays().items()} for each in (networks, shipped())]
    assert shapes[0] == shapes[1]

    tracker, confidences = DefaultTracker(TrackerConfig(), networks), []
    for moment in moments(cast(1, None), np.random.default_rng(0)):
        tracker.step(moment.frame, lambda stage: None, lambda estimate: None)
        confidences += tracker.tracks["confidence"].tolist()
    assert 0 <= min(confidences) < max(confidences) <= 1


def test_fitting_learns_a_rule_and_its_seed_fixes_the_result():
    features = np.random.default_rng(0).normal([50, -3], [20, 0.5], (4000, 2))
    answers = (features[:, 0] > 50) ^ (features[:, 1] > -3)
    first, second = (
        fit(Examples(features, answers), Recipe(("a", "b"), (16, 16), 0.02, 100, 0.02), 7) for _ in range(2)
    )
    assert np.mean((first(features)[:, 0] > 0) == answers) > 0.95
    assert all(map(np.array_equal, first.weights + first.biases, second.weights + second.biases))


def test_fitting_learns_numbers_too():
    features = np.random.default_rng(0).normal(size=(2000, 2))
    answers = np.column_stack([abs(features[:, 0]), 3 - features[:, 1]])
    network = fit(Examples(features, answers), Recipe(("a", "b"), (16,), 0.02, 400, 0), 0)
    assert np.std(network(features) - answers) < 0.1


def test_a_run_scores_by_the_aircraft_that_it_finds_less_its_false_tracks():
    def eager(network):
        return network._replace(biases=(*network.biases[:-1], network.biases[-1] + 30))

    scene, good = cast(6, None), shipped()
    rash = {name: eager(getattr(good, name)) for name in ("patch_classifier", "track_classifier")}
    runs = good, untrained(), good._replace(**rash)
    shipped_score, blind, credulous = (score(scene, each, np.random.default_rng(1)) for each in runs)
    assert shipped_score > max(credulous, 0)
    assert blind == 0


@pytest.mark.parametrize(("option", "value"), [("--share", 0), ("--seed", -1), ("--out", "missing/w.npz")])
def test_a_bad_option_is_refused_before_any_work(option, value):
    done = train(option, value)
    assert done.returncode == 2
    assert option in done.stderr.splitlines()[-1]


def test_the_shipped_weights_are_small():
    assert len((resources.files("tracker") / WEIGHTS_FILE).read_bytes()) < 200_000
