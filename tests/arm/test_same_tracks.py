"""The comparison behind `make test-arm` can fail."""

import json
from pathlib import Path

import pytest

from tests.arm.same_tracks import verdict


def flight():
    return list(map(json.loads, Path("tests/released/0.1.0/tracks.jsonl").read_text().splitlines()))


@pytest.mark.parametrize(
    ("key", "change", "agree"),
    [
        ("position", lambda old: [old[0] + 1e-6, *old[1:]], True),
        ("position", lambda old: [old[0] + 0.002, *old[1:]], False),
        ("position", lambda old: [float("nan"), *old[1:]], False),
        ("covariance", lambda old: old[1:], False),
        ("id", lambda old: old + 1, False),
    ],
)
def test_only_rounding_may_differ(key, change, agree):
    there = [message | {"run_id": "another"} for message in flight()]
    track = there[-1]["tracks"][0]
    track[key] = change(track[key])
    assert verdict(flight(), there)[0] == agree
    assert f"tracks[0].{key}" in verdict(flight(), there)[1]


def test_a_short_run_and_an_empty_sky_both_fail():
    empty = [message | {"tracks": []} for message in flight()]
    assert (verdict(flight(), flight()[:-1])[0], verdict(empty, empty)[0]) == (False, False)
