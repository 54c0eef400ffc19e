"""The detection step, which tracking and training share: from a sweep's returns to detections."""

from typing import NamedTuple

import numpy as np

from tracker.compiled import Flags, Matrix, Points, PointValues, Vector, kernel
from tracker.config import TrackerConfig
from tracker.data import SWEEP_S, Floats, Indices, Lap
from tracker.detect import features
from tracker.detect.background import Background, settle, settled_and_loose
from tracker.detect.context import Context
from tracker.detect.patches import Patches, patches_of
from tracker.detect.range_image import add_rays, empty_range_image, ray_features
from tracker.detect.returns import Cylinder, Returns, cylinder_of, is_inside
from tracker.ego.motion import Motion
from tracker.geometry import mount_rotation
from tracker.networks import Networks, feature_names

MARGIN_M = 3.0  # kept around the region, so that a tree cut by its edge is still a tree
SETTLED_RETURNS = 600  # of a sweep are remembered, each standing for those left out
MAX_PATCHES, MAX_PASSED, PASSED_A_TRACK = 3000, 64, 3  # in one sweep; each likely aircraft adds room
PASS_LOGIT, SETTLE_LOGIT = -3.0, -4.5  # of the pre-filter
TRACKED_M, TRACKED_LOGIT = 1.2, 3.0  # to the pre-filter, a patch this near a track is this much likelier
HOPELESS_LOGIT = -6.0  # of the patch classifier
SIZE_LIMITS_M2 = (0.04**2, 0.8**2)
EMBEDDING = feature_names("embedding", unit=range(16))  # the patch classifier's last hidden layer


class Detections(NamedTuple):
    """A row for each patch that may be an aircraft's."""

    positions: Matrix  # in the local frame
    time_offsets_s: Vector
    returns: Vector
    spreads: Matrix  # the variance of its own returns: level, vertical
    sizes: Matrix  # the same variances, as they seem to be over the whole aircraft
    logits: Vector
    appearances: Matrix  # its embedding, then its setting
    may_start: Flags  # a track


class Findings(NamedTuple):
    """The detections, with the steps to them that training learns from."""

    detections: Detections
    patches: Patches
    coarse: Floats  # features of each patch
    passed: Indices  # the patches that passed the pre-filter
    fine: Floats  # features of each of those
    logits: Floats  # likewise
    swamped: bool  # whether patches that may be an aircraft's were left out
    strays: float  # patches a sweep


class Detector:
    def __init__(self, config: TrackerConfig, networks: Networks) -> None:
        networks.require(
            pre_filter=features.COARSE_FEATURES,
            patch_classifier=features.FINE_FEATURES,
            size_regressor=features.FINE_FEATURES,
        )
        self._networks, self._roi, self._mount = networks, config.roi, mount_rotation(config.mount)
        self.background = Background(config.detection.memory_s)
        self._rays, self._context = empty_range_image(), Context()
        self._clock_s = 0.0

    def step(
        self, returns: Returns, motion: Motion, aircraft: Floats, dt: float, lap: Lap = lambda stage: None
    ) -> Findings:
        """The returns are steadied, and `aircraft` holds the positions of those already tracked."""
        grids, context = self.background.grids, self._context
        self._advance(motion, dt)
        every_patch = patches_of(self._remember(returns, motion, dt), grids)
        patches = _nearest(every_patch, MAX_PATCHES)
        self.background.note_seen(patches.offsets)

        near_masses = features.near_masses_of(grids, patches.offsets)
        setting = self._setting_of(patches, motion)
        context.add_specks(*features.count_specks(patches.offsets, near_masses), dt)
        coarse = features.coarse_features(near_masses, patches.returns, setting)
        passed, cut = self._pre_filter(patches.offsets, coarse, aircraft - motion.position, dt)
        lap("background")

        candidates, setting = patches.take(passed), setting.take(passed, 0)
        rays = ray_features(self._rays, candidates.offsets, self._clock_s)
        fine = features.fine_features(grids, candidates.offsets, candidates.returns, rays, setting)
        detections, logits = self._classify(candidates, fine, setting, motion)
        # If the last to pass are mostly aircraft, so were the first to be left out.
        swamped = patches is not every_patch or (cut and bool(np.median(logits[:8]) > 0))
        return Findings(detections, patches, coarse, passed, fine, logits, swamped, context.strays)

    def _advance(self, motion: Motion, dt: float) -> None:
        if motion.turn_step is not None:  # all that was seen is now askew
            self.background.forget()
            self._rays, self._context.floor_m = empty_range_image(), None
        self.background.advance(motion.position, dt)
        self._clock_s += dt

    def _remember(self, returns: Returns, motion: Motion, dt: float) -> Returns:
        """Adds those in or near the region to the background, and gives those outside settled scenery."""
        region = cylinder_of(self._roi, MARGIN_M)
        settled_rows, loose_rows = settled_and_loose(self.background.grids, returns.points, region)
        step = int(len(settled_rows) * SWEEP_S / max(dt, 1e-6) / SETTLED_RETURNS) + 1
        step += step % 2 == 0  # odd, since four lasers fire in turn
        sample, loose = returns.points.take(settled_rows[::step], 0), returns.take(loose_rows)
        self.background.add(sample, step)
        self.background.add(loose.points, 1)
        remembered = np.concatenate([sample, loose.points])
        add_rays(self._rays, remembered, self._clock_s)
        count = len(sample) * step + len(loose_rows)
        self._context.add_returns(count, remembered[:, 2], motion, self.background.age_s, dt)
        return loose

    def _setting_of(self, patches: Patches, motion: Motion) -> Floats:
        sensor_axes = motion.attitude.dot(self._mount)
        conditions = self._context.conditions(motion, self.background.age_s)
        clearance_m = self._context.clearance_m(motion)
        return features.setting_features(patches.offsets, sensor_axes, clearance_m, conditions)

    def _pre_filter(
        self, offsets: Points, coarse: Floats, tracked: Floats, dt: float
    ) -> tuple[Indices, bool]:
        """Those that are not plainly scenery, and whether only the likeliest fit: then in rising order."""
        logits, stray_logits = np.asarray(self._networks.pre_filter(coarse), np.float32).T
        _favour_tracked(logits, offsets, tracked)
        strays = stray_logits > 0
        self._context.add_strays(int(np.count_nonzero(strays)), dt)
        settle(self.background.grids, offsets, (logits < SETTLE_LOGIT) & ~strays)
        passed, room = (logits > PASS_LOGIT).nonzero()[0], MAX_PASSED + PASSED_A_TRACK * len(tracked)
        if len(passed) <= room:
            return passed, False
        return passed[logits[passed].argsort()[-room:]], True

    def _classify(
        self, patches: Patches, fine: Floats, setting: Floats, motion: Motion
    ) -> tuple[Detections, Floats]:
        """The detections among these patches, and the logits of all."""
        embeddings = self._networks.patch_classifier.embedding(fine)
        logits = self._networks.patch_classifier.output(embeddings)[:, 0]
        hopeful = logits > HOPELESS_LOGIT
        settle(self.background.grids, patches.offsets, ~hopeful)

        kept = hopeful.nonzero()[0]
        patches = patches.take(kept)
        log_sizes = self._networks.size_regressor(fine.take(kept, 0))
        detections = Detections(
            positions=patches.offsets + motion.position,
            time_offsets_s=patches.time_offsets_s,
            returns=patches.returns,
            spreads=patches.spreads,
            sizes=np.exp(log_sizes, dtype=float).clip(*SIZE_LIMITS_M2),
            logits=logits.take(kept).astype(float),
            appearances=np.concatenate([embeddings, setting], axis=1, dtype=float).take(kept, 0),
            may_start=_may_start(patches.offsets, cylinder_of(self._roi), self._roi.min_range),
        )
        return detections, logits


def _nearest(patches: Patches, most: int) -> Patches:
    if len(patches.offsets) <= most:
        return patches
    return patches.take(np.vecdot(patches.offsets, patches.offsets).argpartition(most)[:most])


@kernel
def _favour_tracked(logits: PointValues, offsets: Points, tracked: Matrix) -> None:
    for row in range(len(offsets)):
        x, y, z = offsets[row, 0], offsets[row, 1], offsets[row, 2]
        for each in range(len(tracked)):
            if (x - tracked[each, 0]) ** 2 + (y - tracked[each, 1]) ** 2 + (
                z - tracked[each, 2]
            ) ** 2 < TRACKED_M**2:
                logits[row] += TRACKED_LOGIT
                break


@kernel
def _may_start(offsets: Points, region: Cylinder, min_range_m: float) -> Flags:
    """What comes within half a metre of the blind zone is most likely part of the observer."""
    allowed = np.empty(len(offsets), np.bool_)
    for row in range(len(offsets)):
        x, y, z = offsets[row, 0], offsets[row, 1], offsets[row, 2]
        allowed[row] = is_inside(region, x, y, z) and x * x + y * y + z * z > (min_range_m + 0.5) ** 2
    return allowed
