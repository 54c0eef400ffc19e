import datetime
import json
import subprocess
import sys

import numpy as np
import pytest
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.state import State

from livoxd.tools.evaluation.scoring import align, gospa, score
from tests.support.live import livoxd, refusal


def message(time, *tracks):
    listed = [
        {
            "id": id,
            "position": position,
            "velocity": [1, 0, 0],
            "covariance": (0.01 * np.eye(6)).ravel().tolist(),
        }
        for id, position in tracks
    ]
    return {"time_ns": round(time * 1e9), "primary": tracks[0][0] if tracks else None, "tracks": listed}


def test_figures_worked_by_hand():
    truth = {1: np.array([[0, 10, 0, 0, 0, 0, 0, 1], [6, 10, 0, 0, 0, 0, 0, 1]])}
    messages = [
        message(0),
        message(1, (1, [10, 0, 0])),
        message(3, (1, [10.1, 0, 0])),
        message(4),
        message(5, (2, [10, 0.3, 0]), (3, [0, 0, 0])),
        message(6, (2, [10, 0, 0.2])),
    ]
    figures = score(align(messages, truth))
    assert np.isnan(figures["recall_far"])
    expected = {
        "recall_near": 0.75,
        "precision": 0.75,
        "rmse_near_m": np.sqrt(0.14 / 3),
        "rmse_y_m": np.sqrt(0.09 / 3),
        "primary_rmse_m": np.sqrt(0.15 / 4),
        "velocity_rmse_m_s": 1,
        "inside_95": 2 / 3,
        "id_switches": 1,
        "false_tracks_per_min": 10,
        "time_to_first_track_s": 1,
        "gospa_m": (0.1 + np.sqrt(2) + np.sqrt(2.09) + 0.2) / 4,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("messages_after", "off_m", "points", "swaps"),
    [(5, 0.5, 3, 1), (4, 0.5, 3, 0), (5, 0.7, 3, 0), (5, 0.5, 0, 0)],
)
def test_an_id_that_surely_followed_two_targets_is_a_swap(messages_after, off_m, points, swaps):
    truth = {y: np.array([[0, 10, y, 0, 0, 0, 0, 0], [20, 10, y, 0, 0, 0, 0, 0]]) for y in (0, 5)}
    before = [message(time, (1, [10, 0, 0])) for time in range(7)]
    after = [message(10 + time, (1, [10, 5, off_m])) for time in range(messages_after)]
    for each in after:
        each["tracks"][0]["points"] = points
    figures = score(align(before + after, truth))
    assert (figures["id_swaps"], figures["id_switches"]) == (swaps, 0)


@pytest.mark.parametrize("seed", range(8))
def test_gospa_is_stone_soups(seed):
    rng, now = np.random.default_rng(seed), datetime.datetime(2026, 1, 1)
    targets, tracks = (rng.uniform(0, 4, (rng.integers(1, 6), 3)) for _ in range(2))
    states = ([State(row, now) for row in rows] for rows in (tracks, targets))
    theirs, _ = GOSPAMetric(c=2, p=2, measure=Euclidean()).compute_gospa_metric(*states)
    assert gospa(targets, tracks) == pytest.approx(theirs.value["distance"], rel=1e-6)


@pytest.mark.parametrize(("name", "preset"), [("field", "paper"), ("swarm", "default")])
def test_agrees_with_the_independent_yardstick(shared, tmp_path, name, preset):
    folder, tracks = shared / "data/practice" / name, tmp_path / "tracks"
    livoxd(
        "track",
        folder / "capture.pcap.gz",
        "--preset",
        preset,
        "--set=roi.z_min=-1",
        "--out",
        tracks,
        check=True,
    )
    ours = json.loads(livoxd("eval", tracks, folder / "truth.csv", "--json").stdout)
    theirs = subprocess.check_output(
        [sys.executable, shared / "tools/score.py", tracks, folder / "truth.csv", "--swaps"], text=True
    )
    for name, value in map(str.split, theirs.splitlines()):
        assert ours[name] == (None if value == "nan" else pytest.approx(float(value), abs=6e-4)), name


def test_a_bare_truth_log_on_another_clock(sky, tmp_path):
    livoxd("track", sky / "capture.pcap", "--out", tmp_path / "tracks", check=True)
    table = np.loadtxt(sky / "truth.csv", delimiter=",", skiprows=1)[:, [0, 2, 3, 4]] - [1.7e9, 0, 0, 0]
    np.savetxt(tmp_path / "rtk.csv", table, delimiter=",", header="t,x,y,z", comments="")
    command = "eval", tmp_path / "tracks", tmp_path / "rtk.csv", "--json"
    assert "--time-offset" in refusal(*command)
    figures = json.loads(livoxd(*command, "--time-offset=1.7e9", "--plot", tmp_path / "plot.png").stdout)
    assert (figures["recall_near"], figures["velocity_rmse_m_s"]) == (1, None)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_truth_with_a_header_and_no_rows_is_an_empty_sky(tmp_path):
    messages = [message(time, (1, [10, 0, 0])) for time in range(7)]
    (tmp_path / "tracks").write_text("\n".join(map(json.dumps, messages)))
    (tmp_path / "truth").write_text("t,id,x,y,z\n")
    result = livoxd(
        "eval", tmp_path / "tracks", tmp_path / "truth", "--json", "--plot", tmp_path / "plot.png", check=True
    )
    figures = json.loads(result.stdout)
    assert (figures["precision"], figures["false_tracks_per_min"], figures["recall_near"]) == (0, 10, None)
    assert "taken as an empty sky" in result.stderr


def test_compare_gives_every_column_and_the_figure(sky, tmp_path):
    result = livoxd("compare", "--scene", sky / "scene.toml", "--seeds=2", "--json", "--out", tmp_path)
    summary = json.loads(result.stdout)
    assert len(summary) == 6
    for column in summary.values():
        assert 0 < column["mean_of_axes_m"][0] < column["primary_rmse_m"][0] < 0.5
    assert (tmp_path / "trajectories.png").exists()
