"""Fits a network to examples, with scikit-learn."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier, MLPRegressor

from tracker.networks import Network
from training.lessons import Examples

RATES = (2e-3, 2e-3, 7e-4, 2e-4, 5e-5)  # each for a share of the epochs


class Recipe(NamedTuple):
    features: tuple[str, ...]
    widths: tuple[int, ...]  # of the hidden layers
    decay: float  # of the weights, against learning the scenes by heart
    epochs: int


def fit(examples: Examples, recipe: Recipe, seed: int) -> Network:
    features, answers = examples.features.astype(np.float32), examples.answers
    means, sigmas = features[::7].mean(axis=0, dtype=float), features[::7].std(axis=0, dtype=float) + 0.05
    features -= means.astype(np.float32)
    features /= sigmas.astype(np.float32)
    kind = MLPClassifier if answers.dtype == bool else MLPRegressor
    model = kind(
        hidden_layer_sizes=recipe.widths,
        alpha=recipe.decay,
        batch_size=min(512, len(features)),
        max_iter=max(recipe.epochs // len(RATES), 1),
        warm_start=True,
        random_state=np.random.RandomState(seed),
    )
    for rate in RATES:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.set_params(learning_rate_init=rate).fit(
                features, answers if answers.dtype == bool else answers.astype(np.float32)
            )
    weights, biases = [each.astype(float) for each in model.coefs_], list(model.intercepts_)
    for layer in weights:
        layer[np.abs(layer) < 1e-7] = 0  # decay leaves denormal numbers, with which processors are slow
    weights[0] /= sigmas[:, None]  # the scaling becomes part of the first layer
    biases[0] = biases[0] - means @ weights[0]
    return Network(
        recipe.features,
        tuple(each.astype(np.float32) for each in weights),
        tuple(each.astype(np.float32) for each in biases),
    )
