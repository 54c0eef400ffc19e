"""Every number has a limit, and no value within its limits crashes."""

import json
import math

import numpy as np
import pytest

from livoxd.common.errors import InputError
from livoxd.pipeline.messages import MessageWriter
from livoxd.settings.loading import FIELDS, load_settings
from tracker import Frame, Tracker, TrackerConfig

NUMBERS = [key for key, field in FIELDS.items() if field.annotation in (int, float, float | None)]
TRACKERS = [key for key in NUMBERS if key.split(".")[0] in TrackerConfig.model_fields]


def extremes(key):
    for rule in FIELDS[key].metadata:
        yield from (getattr(rule, name) for name in ("ge", "le") if hasattr(rule, name))
        if hasattr(rule, "gt"):
            yield math.nextafter(rule.gt, math.inf)
        if hasattr(rule, "lt"):
            yield math.nextafter(rule.lt, -math.inf)


def track_with(overrides, preset="default"):
    """A drone that is seen, lost and found again, beside a wall."""
    settings, rng = (
        load_settings(preset=preset, overrides=overrides, environment={}),
        np.random.default_rng(0),
    )
    tracker, writer = Tracker(settings), MessageWriter()
    for sweep in range(1, 2 if settings.paper.particles > 10**5 else 14):
        drone = rng.normal([6, sweep / 5, 3], 0.1, (0 if 7 < sweep < 11 else 12, 3))
        wall = rng.uniform([-9, -5, 0], [-9, 5, 4], (100, 3))
        estimate = tracker.step(Frame(sweep / 10, np.concatenate([drone, wall])))
        json.dumps(writer.message(estimate, [], sweep, sweep), allow_nan=False)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("key", [*NUMBERS, "mount.xyz", "mount.rpy_deg", "site.landmarks"])
def test_a_huge_number_is_refused(key, sign):
    value = str(sign * 10**30) + ",0,0" * (key not in NUMBERS)
    with pytest.raises(InputError, match=key):
        load_settings(overrides=[f"{key}={value}"], environment={})


@pytest.mark.parametrize("key", TRACKERS)
def test_a_setting_at_its_limits_does_not_crash(key):
    room = ["roi.min_range=0", "roi.max_range=100", "roi.z_min=-100", "roi.z_max=100"] * key.startswith("roi")
    for preset in ("paper", "paper-particle") if key.startswith("paper") else ("default",):
        for value in extremes(key):
            try:
                track_with([*room, f"{key}={value!r}"], preset)
            except InputError as error:
                assert "must be below" in str(error)  # the region would be empty


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_mount_and_a_site_at_their_limits_do_not_crash(preset):
    site = "site.places=1e8,-1e8,0", "site.landmarks=" + "1e8,1e8,-1e8," * 8
    track_with(["mount.xyz=20,-20,20", "mount.rpy_deg=3600,-3600,90", *site], preset)


def test_a_mount_in_millimetres_is_refused_with_the_cause():
    with pytest.raises(InputError, match=r"mount\.xyz .* millimetres.* write 0,0,0\.08"):
        load_settings(overrides=["mount.xyz=0,0,80"], environment={})
