"""The paper's second baseline: a bootstrap particle filter on the same model."""

import numpy as np

from tracker.config import Paper
from tracker.data import Floats
from tracker.paper.model import H, initial_covariance, process_noise, transition

RESAMPLE_BELOW = 0.5  # effective share of the particles


class ParticleFilter:
    def __init__(self, z: Floats, paper: Paper, rng: np.random.Generator) -> None:
        self._paper, self._rng = paper, rng
        self.R: Floats = paper.measurement_variance * np.eye(3)
        self._particles = H.T @ z + self._noise(initial_covariance(paper))
        self._weights = np.full(paper.particles, 1 / paper.particles)
        self._summarise()

    def predict(self, dt: float) -> None:
        self._particles = self._particles @ transition(dt).T + self._noise(
            process_noise(dt, self._paper.jerk_density)
        )
        self._summarise()

    def update(self, z: Floats) -> None:
        cost = np.square(z - self._particles[:, :3]).sum(axis=1) / (2 * self._paper.measurement_variance)
        log_weights = np.log(self._weights + 1e-300) - cost
        self._weights = np.exp(log_weights - log_weights.max())
        self._weights /= self._weights.sum()
        self._summarise()
        if 1 / (self._weights @ self._weights) < RESAMPLE_BELOW * len(self._weights):
            self._particles = self._particles[systematic_resample(self._weights, self._rng.random())]
            self._weights.fill(1 / len(self._weights))

    def _noise(self, covariance: Floats) -> Floats:
        return self._rng.standard_normal((self._paper.particles, 9)) @ np.linalg.cholesky(covariance).T

    def _summarise(self) -> None:
        self.x: Floats = self._weights @ self._particles
        offsets = self._particles - self.x
        floor = 1e-9 * np.eye(9)  # a lone survivor has no spread
        self.P: Floats = (offsets.T * self._weights) @ offsets + floor


def systematic_resample(weights: Floats, offset: float) -> np.ndarray:
    """The particles under an even comb of pointers, shifted by `offset` of a tooth."""
    pointers = (np.arange(len(weights)) + offset) / len(weights)
    return np.minimum(np.cumsum(weights).searchsorted(pointers, "right"), len(weights) - 1)
