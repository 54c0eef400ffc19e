"""Gives each patch the odds that it is an aircraft's, and the size of that aircraft."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tracker.config import Region
from tracker.data import Floats, Mask
from tracker.default.features import WHEREABOUTS, Surroundings
from tracker.default.networks import Networks
from tracker.default.sieve import Patches
from tracker.default.table import Table
from tracker.geometry import in_region, squared_norms

HOPELESS_ODDS = -6.0
CUT_M = 0.5  # what reaches into the blind zone around the sensor is most likely part of the observer
SPREAD_LIMITS = (0.04**2, 0.8**2)
_LOG_SPREAD_LIMITS = np.log(SPREAD_LIMITS).tolist()


@dataclass
class Detections(Table):
    """A row for each patch."""

    positions: Floats  # in the local frame
    ago: Floats
    returns: Floats
    spreads: Floats  # the variance of its own returns: level, vertical
    odds: Floats  # as logarithms
    sizes: Floats  # the same variances, as they seem to be over the whole aircraft
    looks: Floats  # what the detector made of it, and its whereabouts
    may_start: Mask  # a track

    @classmethod
    def none(cls, looks: int) -> Self:
        nothing, pairs = np.empty(0), np.empty((0, 2))
        return cls(
            np.empty((0, 3)), nothing, nothing, pairs, nothing, pairs, np.empty((0, looks)), nothing > 0
        )


def detect(
    patches: Patches, surroundings: Surroundings, networks: Networks, origin: Floats, roi: Region
) -> Detections:
    if not len(patches.ago):
        return Detections.none(networks.detector.hidden_size + WHEREABOUTS)
    features = surroundings.look(patches.places, patches.glances)
    looks = networks.detector.hidden(features)
    odds = networks.detector.output(looks)[0]
    kept = (odds > HOPELESS_ODDS).nonzero()[0]
    surroundings.memory.settle(patches.places, odds <= HOPELESS_ODDS)
    offsets = patches.places.offsets.take(kept, axis=1)
    sizes = np.exp(networks.sizer(features.take(kept, axis=1)).clip(*_LOG_SPREAD_LIMITS))
    return Detections(
        offsets.T + origin,
        patches.ago.take(kept),
        patches.returns.take(kept),
        patches.spreads.T.take(kept, axis=0),
        odds.take(kept),
        sizes.T,
        np.concatenate([looks, features[-WHEREABOUTS:]]).T.take(kept, axis=0),
        in_region(offsets, roi) & (squared_norms(offsets) > (roi.min_range + CUT_M) ** 2),
    )
