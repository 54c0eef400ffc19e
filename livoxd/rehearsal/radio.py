"""The air between teammates."""

import heapq
import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from livoxd.pipeline.swarm.link import SwarmLink

LONGEST_S = 60.0


@dataclass(frozen=True)
class Radio:
    """What happens to each datagram, on its way to each teammate."""

    loss: float = 0.0  # the share that never arrives
    delay_s: float = 0.005
    jitter_s: float = 0.0  # up to this much more, so that one can overtake another

    def __post_init__(self) -> None:
        for name, most in ("loss", 1), ("delay_s", LONGEST_S), ("jitter_s", LONGEST_S):
            if not 0 <= getattr(self, name) <= most:
                raise ValueError(f"a radio's {name} is from 0 to {most:g}, not {getattr(self, name)!r}")


class Air:
    def __init__(self, links: Mapping[str, SwarmLink], rng: np.random.Generator) -> None:
        self._links, self._rng, self._order = links, rng, itertools.count()
        self._under_way: list[tuple[int, int, str, str, bytes]] = []  # a heap, by time of arrival

    def send(self, sender: str, data: bytes, now_ns: int, radio: Radio) -> None:
        for receiver in self._links:
            if receiver != sender and self._rng.random() >= radio.loss:
                arrival_ns = now_ns + round((radio.delay_s + self._rng.random() * radio.jitter_s) * 1e9)
                heapq.heappush(self._under_way, (arrival_ns, next(self._order), sender, receiver, data))

    def deliver(self, until_ns: int) -> None:
        while self._under_way and self._under_way[0][0] <= until_ns:
            arrival_ns, _, sender, receiver, data = heapq.heappop(self._under_way)
            self._links[receiver].receive(data, arrival_ns, sender)
