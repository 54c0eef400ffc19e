"""What one track's filter learns. As in the paper, Q comes from innovations and R from residuals.

Here both are bounded scales on a known form, so Q follows the length of an interval and R the number of
returns. Each is a pair: for the two level axes, which are alike, and for the vertical one.

A single Q cannot be learned well: it shrinks in a hover, and the next manoeuvre is over before it has
grown. So the filter runs at a calm and at an agile Q at once, and the innovations weigh the two
(interacting multiple models). They also set the agile Q itself, slowly.
"""

import math
from collections.abc import Sequence

from tracker.config import Filter
from tracker.default.drone import SCATTER_M
from tracker.default.patches import Vector

MODE_S = (1.2, 2.5)  # how long the calm and the agile mode last
VERTICAL_SHARE = 0.3  # multirotors climb more gently than they turn
JERK_RANGE = (0.25, 8.0)  # of the starting value
JERK_GAIN = 0.05
SCATTER_LIMITS = (0.05**2, 0.35**2)
SCATTER_GAIN = 0.02
SHARED_ERROR = 0.3  # of the scatter: returns in one sweep lie on a few scan lines, so it does not average out
LARGEST_SURPRISE = 6.0  # one stray return must not throw Q or R


class Noise:
    def __init__(self, settings: Filter) -> None:
        self._adapt = settings.adapt
        self._nominal_jerk = settings.jerk_density, settings.jerk_density * VERTICAL_SHARE
        self.agile = 0.5 if settings.adapt else 1.0  # the weight of that mode
        self.jerk = list(self._nominal_jerk)  # Q's scale when agile: density in m²/s⁵
        self.scatter = [(sigma * settings.scatter_scale) ** 2 for sigma in SCATTER_M]  # R for one return

    def centroid_variances(self, returns: float) -> tuple[float, float, float]:
        """R, for each axis."""
        share, (level, vertical) = SHARED_ERROR + (1 - SHARED_ERROR) / returns, self.scatter
        return level * share, level * share, vertical * share

    def switch(self, dt: float) -> tuple[float, float]:
        """Lets time pass. Gives the share of the calm and of the agile mode that was agile before."""
        if not self._adapt:
            return 0.0, 1.0
        stirred = (1 - self.agile) * -math.expm1(-dt / MODE_S[0])
        stayed = self.agile * math.exp(-dt / MODE_S[1])
        settled, self.agile = self.agile - stayed, stayed + stirred
        return settled / (1 - self.agile + 1e-12), stayed / (self.agile + 1e-12)

    def learn(self, surprises: Sequence[Vector], S: Sequence[Vector], R: Vector) -> None:
        """A surprise is a squared innovation over its variance S. Both come for each mode and axis."""
        if not self._adapt:
            return
        lead = (sum(surprises[0]) - sum(surprises[1]) + math.log(math.prod(S[0]) / math.prod(S[1]))) / 2
        calm = (1 - self.agile) * (math.exp(-lead) + 1e-9 if lead > 0 else 1)
        agile = self.agile * (math.exp(lead) + 1e-9 if lead < 0 else 1)
        self.agile = agile = agile / (calm + agile)
        # An innovation that is larger than expected blames Q and R by their shares of S. The share
        # of R is the residual's, so this is the paper's rule for R with the posterior covariance.
        on_Q, on_R = [], []
        for calm_surprise, agile_surprise, calm_S, agile_S, variance in zip(*surprises, *S, R, strict=True):
            calm_excess = (min(calm_surprise, LARGEST_SURPRISE) - 1) * (1 - agile)
            agile_excess = (min(agile_surprise, LARGEST_SURPRISE) - 1) * agile
            on_Q.append(agile_excess * (1 - variance / agile_S))
            on_R.append(variance * (calm_excess / calm_S + agile_excess / agile_S))
        for kind, (one, other) in enumerate(((0, 1), (2, 2))):
            jerk = self.jerk[kind] * (1 + JERK_GAIN * (on_Q[one] + on_Q[other]) / 2)
            scatter = self.scatter[kind] * (1 + SCATTER_GAIN * (on_R[one] + on_R[other]) / 2)
            nominal = self._nominal_jerk[kind]
            self.jerk[kind] = min(max(jerk, JERK_RANGE[0] * nominal), JERK_RANGE[1] * nominal)
            self.scatter[kind] = min(max(scatter, SCATTER_LIMITS[0]), SCATTER_LIMITS[1])
