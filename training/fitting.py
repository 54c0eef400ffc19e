"""Fits a network to examples, by Adam.

scikit-learn's fitter is several times slower at this, since decay leaves it working on denormal numbers.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tracker.data import Floats
from tracker.networks import Network
from training.lessons import Examples

BATCH, FIRST_RATE, LEAST_STEPS = 512, 3e-3, 300
NEGLIGIBLE = 1e-7  # a weight


class Recipe(NamedTuple):
    features: tuple[str, ...]
    widths: tuple[int, ...]  # of the hidden layers
    decay: float  # of the weights, against learning the scenes by heart
    epochs: int
    noise: float  # added to each feature, in its standard deviations, to the same end


class Adam:
    def __init__(self, size: int) -> None:
        self._mean, self._square = np.zeros((2, size), np.float32)
        self._steps = 0

    def step(self, gradient: Floats, rate: float) -> Floats:
        """The change of the parameters."""
        self._steps += 1
        gradient = gradient + 1e-15  # keeps the moments from becoming denormal
        self._mean += (gradient - self._mean) * 0.1
        self._square += (gradient * gradient - self._square) * 0.001
        unbiased = math.sqrt(1 - 0.999**self._steps) / (1 - 0.9**self._steps)
        return np.asarray(-rate * unbiased * self._mean / (np.sqrt(self._square) + 1e-8))


def fit(examples: Examples, recipe: Recipe, seed: int) -> Network:
    """Answers that are true or false are fitted as logits, and others by least squares."""
    rng, answers = np.random.default_rng(seed), examples.answers.reshape(len(examples.answers), -1)
    features, sample = examples.features, examples.features[:: len(answers) // 50_000 + 1].astype(np.float32)
    means, sigmas = sample.mean(axis=0), sample.std(axis=0) + 0.05

    widths = len(recipe.features), *recipe.widths, answers.shape[1]
    parameters, network = _blank(recipe.features, widths)
    gradient, slopes = _blank(recipe.features, widths)
    for weights in network.weights:
        weights[:] = rng.normal(0, math.sqrt(2 / sum(weights.shape)), weights.shape)
    adam, steps = Adam(len(parameters)), max(recipe.epochs * len(features) // BATCH, LEAST_STEPS)
    noise = rng.normal(0, recipe.noise, (16 * BATCH, len(recipe.features))).astype(np.float32)
    for step in range(steps):
        rows = rng.integers(len(features), size=BATCH)
        first = rng.integers(len(noise) - BATCH)
        batch = (features.take(rows, 0).astype(np.float32) - means) / sigmas + noise[first : first + BATCH]
        _backpropagate(network, batch, answers.take(rows, 0), recipe.decay, slopes)
        parameters += adam.step(gradient, FIRST_RATE * (1 - step / steps))
        parameters *= np.abs(parameters) > NEGLIGIBLE

    network.weights[0][:] /= sigmas[:, None]  # the scaling becomes part of the first layer
    network.biases[0][:] -= means @ network.weights[0]
    return network


def _blank(features: tuple[str, ...], widths: tuple[int, ...]) -> tuple[Floats, Network]:
    """One vector of zeros, and a network whose layers are views of it."""
    shapes = [(inputs + 1, outputs) for inputs, outputs in pairwise(widths)]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    vector = np.zeros(ends[-1], np.float32)
    layers = [part.reshape(shape) for part, shape in zip(np.split(vector, ends[:-1]), shapes, strict=True)]
    return vector, Network(features, tuple(each[:-1] for each in layers), tuple(each[-1] for each in layers))


def _backpropagate(
    network: Network, features: Floats, answers: Floats, decay: float, slopes: Network
) -> None:
    """Writes the gradient of the batch's mean loss into `slopes`."""
    inputs = [features]
    for weights, biases in zip(network.weights[:-1], network.biases[:-1], strict=True):
        inputs.append(np.maximum(inputs[-1] @ weights + biases, 0))
    outputs = inputs[-1] @ network.weights[-1] + network.biases[-1]
    guesses = expit(outputs.clip(-20, 20)) if answers.dtype == bool else outputs
    errors = (guesses - answers.astype(np.float32)) / BATCH
    for layer in reversed(range(len(inputs))):
        slopes.weights[layer][:] = inputs[layer].T @ errors + decay / BATCH * network.weights[layer]
        slopes.biases[layer][:] = errors.sum(axis=0)
        if layer:
            errors = errors @ network.weights[layer].T * (inputs[layer] > 0)
