"""The adaptive Kalman filter, in the paper's symbols."""

import numpy as np

from tracker.config import Paper
from tracker.data import Floats
from tracker.paper.model import H, initial_covariance, process_noise, transition


class KalmanFilter:
    def __init__(self, z: Floats, paper: Paper, frame_s: float) -> None:
        self._paper = paper
        self.x: Floats = H.T @ z
        self.P = initial_covariance(paper)
        self.Q = process_noise(frame_s, paper.jerk_density)
        self.R: Floats = paper.measurement_variance * np.eye(3)

    def predict(self, dt: float) -> None:
        F = transition(dt)
        self.x = F @ self.x  # eq. 11
        self.P = F @ self.P @ F.T + self.Q  # eq. 12

    def update(self, z: Floats) -> None:
        prior = H @ self.P @ H.T
        K = self.P @ H.T @ np.linalg.inv(prior + self.R)  # eqs. 13 and 14
        correction = K @ (z - H @ self.x)
        self.x = self.x + correction  # eq. 15
        kept = np.eye(9) - K @ H
        self.P = kept @ self.P @ kept.T + K @ self.R @ K.T  # eq. 16 in Joseph's form
        if self._paper.adapt:
            alpha, beta = self._paper.alpha, self._paper.beta
            residual = z - H @ self.x
            self.Q = alpha * self.Q + (1 - alpha) * np.outer(correction, correction)  # eq. 17
            self.R = beta * self.R + (1 - beta) * (np.outer(residual, residual) + prior)  # eq. 18
