import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from livoxd.common.errors import InputError
from livoxd.files.tracks import read_messages
from livoxd.tools.report.drawing import HEIGHT, WIDTH
from livoxd.tools.report.page import page
from livoxd.tools.report.story import Listener
from tests.support.live import livoxd, refusal

RELEASED = Path(__file__).parents[2] / "released/0.1.0"


class Page(HTMLParser):
    """What a browser would make of it."""

    def __init__(self, html):
        super().__init__()
        self.elements, self.rows, self.texts = [], [], []
        self.feed(html)
        self.text = " ".join(self.texts)

    def handle_starttag(self, name, attributes):
        self.elements.append((name, dict(attributes)))
        if name == "tr":
            self.rows.append([])

    def handle_data(self, text):
        self.texts.append(text)
        if self.rows:
            self.rows[-1].append(text)

    def outlines(self, class_):
        return [each["d"] for name, each in self.elements if name == "path" and each["class"] == class_]


def track(position, id=1, **others):
    return {
        "id": id,
        "position": position,
        "velocity": [3, 4, 0],
        "covariance": [0] * 36,
        "points": 1,
    } | others


def message(step, *tracks, **others):
    return {"time_ns": 1700000000 * 10**9 + step * 10**8, "primary": None, "tracks": list(tracks)} | others


def story_of(messages):
    listener = Listener()
    for each in messages:
        listener.hear(each)
    return listener.story()


def page_of(messages):
    return Page(page("a flight", story_of(messages), None, []))


def test_statuses_and_warnings_stand_at_their_times():
    def at(step):
        warned = 20 <= step < 30
        return message(step, status="degraded" if warned else "ok", warnings=["no_pose"] * warned)

    shown = page_of(at(step) for step in range(100) if not 50 <= step < 70)
    assert shown.outlines("degraded") == [f"M{WIDTH // 5} 0h{WIDTH // 10}v{HEIGHT}H{WIDTH // 5}z"] * 2
    assert shown.outlines("ok")[0].count("M") == 3
    for words in "70 %", "1.0 s degraded", "2.0 s with no message", "pose is not arriving", "No aircraft":
        assert words in shown.text


def test_a_closest_approach_is_given_in_level_axes():
    rolled = [0.5, 0.5, 0.5, 0.5]  # facing along y, with the left side up
    shown = page_of(message(step, track([(step - 30) / 2, 4, 3]), attitude=rolled) for step in range(50))
    assert shown.rows[1][:8] == [
        "track 1",
        "0:03.0",
        "5.00 m",
        "90° right",
        "+4.0 m",
        "5.0 m/s",
        "seen",
        "ok",
    ]


def test_teammates_by_name_and_relayed_strangers():
    def at(step):
        seen = step < 10
        bravo = {"name": "bravo", "state": "seen" if seen else "predicted", "position": [9 - step / 5, 0, 0]}
        delta = {"name": "delta", "state": "unplaced", "position": None, "velocity": None}
        relayed = [{"position": [0, y, -2], "velocity": [0, 0, 0], "seen_by": ["bravo"]} for y in (8, -20)]
        tracks = [track(bravo["position"], name="bravo")] * seen
        own = {"attitude": [0, 0, 0, 1], "odometry": {"position": [step, 0, 0], "anchored": True}}
        return message(step, *tracks, teammates=[bravo, delta], relayed=relayed[:: 1 - 2 * (step % 2)], **own)

    story = story_of(map(at, range(40)))
    assert [each.label for each in story.aircraft] == ["bravo", "delta", "stranger 1", "stranger 2"]
    assert story.aircraft[2].ground[-1].tolist() == [39, 8, -2]
    shown = Page(page("", story, None, []))
    assert [shown.rows[1][at] for at in (0, 2, 6)] == ["bravo", "1.20 m", "predicted"]
    for words in "25 % seen, 75 % predicted", "100 % unplaced", "seen by bravo", "Over the ground":
        assert words in shown.text


def test_a_clock_that_is_set_and_a_restart_keep_the_time_line_in_order():
    before = [
        message(step - 10**9 * (step < 5), track([5, 0, 0]), monotonic_ns=step * 10**8) for step in range(10)
    ]
    story = story_of([*before, message(-50, track([9, 0, 0]), run_id="next")])
    assert story.times == pytest.approx([*np.arange(10) / 10, 10.9])
    assert [each.label for each in story.aircraft] == ["track 1", "track 1 of run 2"]


def test_text_from_a_file_stays_text_and_nothing_is_fetched():
    text = '"><img src=x onerror=alert(1)></style></title><script>'
    relayed = [{"position": [1, 1, 1], "velocity": [0, 0, 0], "seen_by": [text]}]
    teammates = [{"name": text, "state": text, "position": [1, 2, 3]}]
    messages = [message(0, status=text, warnings=[text], teammates=teammates, relayed=relayed)]
    shown = Page(page(text, story_of(messages), None, [text]))
    assert text in shown.texts
    assert not {name for name, _ in shown.elements} & {"img", "script", "link"}
    assert not {key for _, attributes in shown.elements for key in attributes} & {"src", "href", "onerror"}


def test_a_long_flight_is_thinned_but_keeps_its_closest_pass(monkeypatch):
    monkeypatch.setattr("livoxd.tools.report.timeline.MOST_POINTS", 100)
    ranges = np.random.default_rng(0).uniform(15, 19, 3000)
    ranges[1234] = 1
    shown = page_of(message(step, track([distance, 0, 0])) for step, distance in enumerate(ranges))
    steps = np.reshape(re.findall(r"-?\d+", shown.outlines("line c0")[0]), (-1, 2)).astype(int)
    assert len(steps) <= 102
    assert steps.cumsum(axis=0)[:, 1].max() == 0.95 * HEIGHT


@pytest.mark.parametrize(("damage", "words"), [('{"time_ns": 17', "half a line"), ("\0" * 900, "is damaged")])
def test_a_track_file_that_a_power_loss_has_cut(tmp_path, caplog, damage, words):
    (path := tmp_path / "tracks").write_text((RELEASED / "tracks.jsonl").read_text() + damage)
    assert len(list(read_messages(path))) == 23
    assert words in caplog.text


def test_a_bad_line_in_the_middle_is_refused(tmp_path):
    (path := tmp_path / "tracks").write_text(f"{json.dumps(message(0))}\n{{\n{json.dumps(message(1))}\n")
    with pytest.raises(InputError, match="line 2: it is not JSON"):
        list(read_messages(path))


def test_the_command_on_a_released_file_with_truth(tmp_path):
    (tracks := tmp_path / "flight-000001.messages.jsonl").write_text(
        (RELEASED / "tracks.jsonl").read_text() + "{"
    )
    livoxd("report", tmp_path, "--truth", RELEASED / "truth.csv", "--out", tmp_path / "a.html", check=True)
    shown = Page((tmp_path / "a.html").read_text())
    assert "rmse_near_m 0.068" in shown.text
    assert "ends in half a line" in shown.text
    assert len(shown.outlines("line truth")) == len(shown.outlines("line tracked")) == 3
    assert "also an input" in refusal("report", tracks, "--out", tracks)
