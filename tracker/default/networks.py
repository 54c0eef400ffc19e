"""The small networks that `make train` fits. Examples are columns."""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import NamedTuple, Self

import numpy as np

from tracker.data import Floats

WEIGHTS_FILE = "weights.npz"


class Network(NamedTuple):
    """Layers of weights, each with its biases as a last column, and rectifiers between them."""

    layers: tuple[Floats, ...]

    @property
    def hidden_size(self) -> int:
        return int(self.layers[-1].shape[1] - 1)

    def __call__(self, features: Floats) -> Floats:
        return self.output(self.hidden(features))

    def hidden(self, features: Floats) -> Floats:
        """What its last layer sees."""
        for layer in self.layers[:-1]:
            features = np.maximum(layer[:, :-1] @ features + layer[:, -1:], 0)
        return features

    def output(self, hidden: Floats) -> Floats:
        return np.asarray(self.layers[-1][:, :-1] @ hidden + self.layers[-1][:, -1:])


class Networks(NamedTuple):
    sieve: Network  # from a glance at a patch: the log odds that it is an aircraft's
    detector: Network  # the same from a full look
    sizer: Network  # from a full look: the log variances of that aircraft's returns, level and vertical
    judge: Network  # from a track's evidence: the log odds that it follows an aircraft

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        return cls(
            *(
                Network(
                    tuple(arrays[key].astype(np.float32) for key in sorted(arrays) if key.startswith(name))
                )
                for name in cls._fields
            )
        )

    def arrays(self) -> dict[str, Floats]:
        return {
            f"{name}{depth}": layer
            for name, network in zip(self._fields, self, strict=True)
            for depth, layer in enumerate(network.layers)
        }


@cache
def shipped() -> Networks:
    """The package's own data, read once. It is the only file that `tracker` opens."""
    with (resources.files(__package__) / WEIGHTS_FILE).open("rb") as file:
        return Networks.from_arrays(np.load(file, allow_pickle=False))
