"""Scores against logs. The flight is a formula, and its tracks are that plus known noise."""

import json
import math
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from livoxd.cli.truth_options import TruthOptions
from livoxd.common.errors import InputError
from livoxd.tools.evaluation.flight import tabulate
from tests.support import world_logs
from tests.support.live import livoxd
from tests.support.world_logs import Body, bare, motive, rtklib, tum

START_S, SECONDS, NOISE_M = 1.7e9, 12, 0.03
RMSE_M = NOISE_M * math.sqrt(3)
COVARIANCE = (NOISE_M**2 * np.eye(6)).ravel().tolist()


def waves(t, *rates):
    return np.sin(np.outer(t, rates) + np.arange(3))


def flown(t, pace=1.0):
    """The observer, and two targets."""
    times, t = START_S + t, t * pace
    attitudes = Rotation.from_euler("xyz", waves(t, 0.9, 0.7, 0.3) * [0.1, 0.1, 1])
    first, second = [9, 0, 6] + waves(t, 0.8, 0.53, 0.6) * [3, 5, 1], [0, -14, 7] + 2 * waves(t, 1, 0.7, 0.37)
    paths = waves(t, 0.4, 0.5, 0.3), first, second
    return [Body(times, path, attitudes) for path in paths]


def logs(seconds=SECONDS, pace=1.0, rate_hz=50):
    return flown(np.arange(-rate_hz, (seconds + 1) * rate_hz) / rate_hz, pace)


def relative(own, target):
    return target._replace(positions=own.attitudes.inv().apply(target.positions - own.positions))


def tracked(seconds=SECONDS, pace=1.0, targets=2, drift_deg_s=0.0, level_from_s=0.0):
    t, rng = np.arange(seconds * 10) / 10, np.random.default_rng(0)
    own, *others = flown(t, pace)
    own_later, *later = flown(t + 1e-3, pace)
    later = [relative(own_later._replace(attitudes=own.attitudes), body) for body in later]
    seen = [relative(own, body).positions for body in others[:targets]]
    attitudes = (Rotation.from_euler("z", (-130 + drift_deg_s * t)[:, None], True) * own.attitudes).as_quat()
    return [
        {
            "time_ns": round(time * 1e9),
            "attitude": attitudes[row].tolist() if t[row] >= level_from_s else None,
            "primary": 0,
            "tracks": [
                {
                    "id": number,
                    "position": rng.normal(path[row], NOISE_M).tolist(),
                    "velocity": ((later[number].positions[row] - path[row]) * 1e3).tolist(),
                    "covariance": COVARIANCE,
                }
                for number, path in enumerate(seen)
            ],
        }
        for row, time in enumerate(own.times)
    ]


@pytest.fixture
def reviewed(tmp_path):
    def reviewed(*targets, observer=None, messages=None, align=False, offset_s=0.0, settings=()):
        paths = [tmp_path / str(number) for number in range(len(targets) + 1)]
        for path, text in zip(paths, [observer or "", *targets], strict=True):
            path.write_text(text)
        options = TruthOptions(observer and paths[0], (), offset_s, align, None, settings)
        return options.review(tabulate(messages or tracked(targets=len(targets))), paths[1:])

    return reviewed


def assert_sound(result):
    assert (result.figures["recall_near"], result.figures["precision"]) == (1, 1)
    assert result.figures["rmse_near_m"] == pytest.approx(RMSE_M, abs=0.01)


@pytest.mark.parametrize("form", world_logs.WITH_ATTITUDE)
def test_every_form_with_an_attitude_scores_alike_and_is_not_fitted(reviewed, caplog, form):
    own, *targets = logs()
    result = reviewed(*map(form, targets), observer=form(own))
    assert_sound(result)
    assert result.figures["velocity_rmse_m_s"] < 0.02
    assert (result.fitted, caplog.text) == ([], "")


def test_one_take_of_motive_holds_them_all(tmp_path):
    (tmp_path / "take").write_text(motive(*logs(), start=START_S - 5))
    options = TruthOptions(tmp_path / "take:drone0", (), 0.0, False, None, ())
    assert_sound(options.review(tabulate(tracked()), [tmp_path / "take"]))


def test_a_take_whose_start_is_given_as_the_offset(reviewed):
    own, target, _ = (body.late(3 * 3600) for body in logs())  # as from another time zone
    assert_sound(reviewed(motive(target), observer=motive(own), offset_s=START_S - 1))


def test_rtk_takes_the_tracks_attitude_from_when_they_have_one(reviewed, caplog):
    own, *targets = logs(rate_hz=5)
    result = reviewed(*map(rtklib, targets), observer=rtklib(own), messages=tracked(level_from_s=3))
    assert_sound(result)
    assert result.mark == "(after fitting: heading)"
    assert result.found["turn_rpy_deg"] == pytest.approx([0, 0, -130], abs=0.1)
    assert result.figures["unscored_s"] == pytest.approx(1, abs=0.01)
    assert "the tracks have no attitude" in caplog.text


def test_rtk_with_a_heading_that_drifts(reviewed):
    own, target, _ = logs(120, rate_hz=5)
    result = reviewed(bare(target), observer=bare(own), messages=tracked(120, targets=1, drift_deg_s=0.2))
    assert_sound(result)
    assert result.found["heading_drift_deg"] == pytest.approx(24, abs=0.5)


def test_a_fixed_observer_needs_one_row_and_no_attitude(reviewed):
    own, target, _ = logs()
    seen = relative(own, target)
    room = seen._replace(positions=Rotation.from_euler("z", 1).apply(seen.positions) + 5)
    assert_sound(reviewed(bare(room), observer="0 5 5 5\n", messages=tracked(targets=1, level_from_s=99)))
    with pytest.raises(InputError, match="neither its log nor the tracks have an attitude"):
        reviewed(bare(target), observer=bare(own), messages=tracked(level_from_s=99))


@pytest.mark.parametrize("holed", ["truth", "observer", "frozen", "late"])
def test_a_hole_is_counted_and_not_scored(reviewed, caplog, holed):
    own, target, _ = logs()
    t = own.times - START_S
    lost = (t > -5 if holed == "late" else t > 3) & (t < (6.5 if holed == "late" else 7.5))
    seen = relative(own, target)
    if holed == "observer":
        result = reviewed(tum(target), observer=tum(own.at(~lost)))
    elif holed == "frozen":
        seen.positions[lost] = seen.positions[lost.argmax() - 1]
        result = reviewed(bare(seen))
    else:
        result = reviewed(bare(seen.at(~lost)))
    assert_sound(result)
    assert (result.figures["holes"], result.figures["false_tracks_per_min"]) == (1, 0)
    assert result.figures["unscored_s"] == pytest.approx(4.5, abs=0.15)
    assert "in 1 hole(s) are not scored" in caplog.text


def test_a_hole_in_one_target_leaves_the_other_scored(reviewed):
    own, first, second = logs()
    result = reviewed(tum(first.at(slice(300))), tum(second), observer=tum(own))
    assert_sound(result)
    assert result.aligned.in_view[-1].tolist() == [False, True]


def test_the_view_follows_the_mount(reviewed, caplog):
    own, target, _ = logs()
    result = reviewed(tum(target), observer=tum(own), settings=("mount.rpy_deg=180,0,0",))
    assert math.isnan(result.figures["recall_near"])
    assert "returns from outside the sensor's view" in caplog.text


@pytest.mark.parametrize(
    ("late_s", "turn_deg", "shift", "said", "fitted"),
    [
        (0.3, [0, 0, 0], 0, "clock shifted by -0.30 s", []),
        (-18, [0, 0, 0], 0, None, []),
        (-START_S, [0, 0, 0], 0, None, []),
        (0, [0, 0, 90], [3, 1, 0.8], "a turn of 90.0 degrees and a shift of 3.2", ["heading", "shift"]),
        (0, [0, 0, 0], [0, 0, 0.3], "a shift of 0.30 m", ["shift"]),
        (0, [0, 0, 2], 0, "a turn of 2.0 degrees", ["heading"]),
        (1.2, [90, 20, -40], [3, 1, 0.8], "clock shifted by -1.20 s.* and a turn", ["turn", "shift"]),
    ],
)
def test_a_wrong_clock_or_frame_is_said_and_align_finds_it(
    reviewed, caplog, late_s, turn_deg, shift, said, fitted
):
    own, target, _ = logs()
    seen, turn = relative(own, target), Rotation.from_euler("xyz", turn_deg, degrees=True)
    text = bare(seen._replace(positions=turn.apply(seen.positions) + shift).late(late_s))
    messages = tracked()  # the second target has no log, so its track must not pull
    if said:
        assert reviewed(text, messages=messages).fitted == []
        assert re.search(f"far better with .*{said}", caplog.text)
    else:
        with pytest.raises(InputError, match="--align"):
            reviewed(text, messages=messages)
    result = reviewed(text, messages=messages, align=True)
    assert result.found["time_offset_s"] == pytest.approx(-late_s, abs=0.01)
    assert result.fitted == ["clock", *fitted]
    assert result.figures["rmse_near_m"] == pytest.approx(RMSE_M, abs=0.01)


@pytest.mark.parametrize(("late_s", "turn_deg"), [(0.3, 0), (0, 40), (-START_S, 40)])
def test_a_target_logged_apart_from_the_observer(reviewed, caplog, late_s, turn_deg):
    own, target, _ = logs()
    turn, shift = Rotation.from_euler("z", turn_deg, degrees=True), np.array([3, 1, 0.8]) * bool(turn_deg)
    text = bare(target._replace(positions=turn.inv().apply(target.positions - shift)).late(late_s))
    if late_s >= 0:
        reviewed(text, observer=tum(own))
        assert "a target's log, apart from the observer's, would fit the tracks far better" in caplog.text
    result = reviewed(text, observer=tum(own), align=True)
    assert_sound(result)
    assert result.found["time_offset_s"] == pytest.approx(-late_s, abs=0.01)
    assert result.found["shift_m"] == pytest.approx(shift, abs=0.05)
    assert "only they were moved" in caplog.text


def test_align_finds_the_clock_of_rtk_logs(reviewed):
    own, *targets = (rtklib(body.late(-4321.17)) for body in logs(rate_hz=5))
    result = reviewed(*targets, observer=own, align=True)
    assert_sound(result)
    assert result.found["time_offset_s"] == pytest.approx(4321.17, abs=0.01)


def test_a_still_flight_tells_no_offset(reviewed, caplog):
    own, target, _ = logs(pace=0.002)
    messages = tracked(pace=0.002, targets=1)
    result = reviewed(tum(target.late(0.3)), observer=tum(own.late(0.3)), messages=messages, align=True)
    assert math.isnan(result.found["time_offset_s"])
    assert result.fitted == []
    assert "too still" in caplog.text
    with pytest.raises(InputError, match="too still"):
        reviewed(tum(target.late(900)), observer=tum(own.late(900)), messages=messages, align=True)


@pytest.mark.parametrize(
    ("shift", "said"), [(0, "a turn or a shift would fit as well"), (3, "too even to tell")]
)
def test_on_a_circle_a_turn_does_not_pass_for_an_offset_in_silence(reviewed, caplog, shift, said):
    def circle(t):
        return np.c_[10 * np.cos(t / 2), 10 * np.sin(t / 2), 4 + 0 * t]

    messages, t = tracked(targets=1), np.arange(-5, 20, 0.05)
    for message, position in zip(messages, circle(np.arange(len(messages)) / 10), strict=True):
        message["tracks"][0]["position"] = position.tolist()
    reviewed(bare(Body(START_S + t, circle(t + 1) + shift, None)), messages=messages, align=True)
    assert said in caplog.text


@pytest.mark.parametrize("align", [False, True])
def test_truth_that_nothing_mends_is_said(reviewed, caplog, align):
    _, target, _ = logs()
    reviewed(bare(target._replace(positions=target.positions * [-3, 3, 1])), align=align)
    assert "hardly agree" in caplog.text


def test_logs_that_cannot_share_a_frame_are_refused(reviewed):
    own, target, _ = logs(rate_hz=5)
    with pytest.raises(InputError, match="--observer"):
        reviewed(rtklib(target))
    with pytest.raises(InputError, match="one world frame"):
        reviewed(rtklib(target), observer=tum(own))
    with pytest.raises(InputError, match="one clock"):
        reviewed(tum(target.late(100)), observer=tum(own))


def test_the_command_prints_the_fit_and_marks_the_figures(tmp_path):
    (tmp_path / "tracks").write_text("\n".join(map(json.dumps, tracked())))
    for name, body in zip("abc", logs(), strict=True):
        (tmp_path / name).write_text(tum(body.late(0.3)))
    command = "eval", "tracks", "b", "--observer=a", "--target=c", "--align"
    lines = {line.split()[0]: line.split()[1:] for line in livoxd(*command, cwd=tmp_path).stdout.splitlines()}
    assert float(lines["time_offset_s"][0]) == pytest.approx(-0.3, abs=0.01)
    assert lines["precision"] == ["1.000", "(after", "fitting:", "clock)"]
    figures = json.loads(livoxd(*command, "--json", cwd=tmp_path).stdout)
    assert (figures["fitted"], figures["shift_m"], figures["recall_far"]) == (["clock"], [0, 0, 0], None)
