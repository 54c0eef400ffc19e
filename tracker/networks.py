"""The small networks that `make train` fits, and the file that holds them."""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from itertools import count, product, takewhile, zip_longest
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from tracker.compiled import PackedRows, PackedValues, kernel
from tracker.data import Floats

WEIGHTS_FILE = "weights.npz"


def feature_names(group: str, **axes: Any) -> tuple[str, ...]:
    """A name for each element of an array of features, such as `mass(ring=0, rate=brief)`."""
    labels = ([f"{axis}={value}" for value in values] for axis, values in axes.items())
    return tuple(f"{group}({', '.join(element)})" for element in product(*labels))


class Network(NamedTuple):
    """Linear layers with rectifiers between them. Each row of its input is one example."""

    features: tuple[str, ...]  # the name of each column of its input
    weights: tuple[Floats, ...]  # for each layer: (input, output)
    biases: tuple[Floats, ...]

    def __call__(self, features: Floats) -> Floats:
        return self.output(self.embedding(features))

    def embedding(self, features: Floats) -> Floats:
        """What its last layer sees."""
        for weights, biases in zip(self.weights[:-1], self.biases[:-1], strict=True):
            features = np.asarray(features.dot(weights), np.float32)
            _rectify(features, np.asarray(biases, np.float32))
        return features

    def output(self, embedding: Floats) -> Floats:
        return np.asarray(embedding.dot(self.weights[-1]) + self.biases[-1])


@kernel
def _rectify(sums: PackedRows, biases: PackedValues) -> None:
    """In place: max(sums + biases, 0)."""
    for row in range(len(sums)):
        for unit in range(min(sums.shape[1], len(biases))):
            value = sums[row, unit] + biases[unit]
            sums[row, unit] = np.float32(0) if value < 0 else value


class Networks(NamedTuple):
    pre_filter: Network  # from a patch's coarse features: the logits that it is an aircraft's, and a stray
    patch_classifier: Network  # the same from its fine features
    size_regressor: (
        Network  # from those too: the log variances of that aircraft's returns, level and vertical
    )
    track_classifier: Network  # from a track's features: the logit that it follows an aircraft

    def require(self, **features: tuple[str, ...]) -> None:
        """Refuses a network that was trained on other features than those given under its name."""
        for name, computed in features.items():
            pairs = zip_longest(getattr(self, name).features, computed, fillvalue="nothing")
            for column, (stored, wanted) in enumerate(pairs):
                if stored != wanted:
                    raise ValueError(
                        f"the weights do not fit the code: input {column} of {name} was trained on {stored}, "
                        f"but the code gives {wanted}. Run `make train` after a change to the features"
                    )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        def layers(prefix: str) -> tuple[Floats, ...]:
            keys = takewhile(arrays.__contains__, (f"{prefix}.{depth}" for depth in count()))
            return tuple(np.ascontiguousarray(arrays[key], np.float32) for key in keys)

        def network(name: str) -> Network:
            if f"{name}.features" not in arrays:
                raise ValueError(f"the weights do not name the features of {name}. Run `make train`")
            features = tuple(arrays[f"{name}.features"].tolist())
            return Network(features, layers(f"{name}.weights"), layers(f"{name}.biases"))

        return cls._make(map(network, cls._fields))

    def arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {}
        for name, network in self._asdict().items():
            arrays[f"{name}.features"] = np.array(network.features)
            arrays |= {f"{name}.weights.{depth}": each for depth, each in enumerate(network.weights)}
            arrays |= {f"{name}.biases.{depth}": each for depth, each in enumerate(network.biases)}
        return arrays


@cache
def shipped() -> Networks:
    """The package's own data, read once."""
    with (resources.files(__package__) / WEIGHTS_FILE).open("rb") as file:
        return Networks.from_arrays(np.load(file, allow_pickle=False))
