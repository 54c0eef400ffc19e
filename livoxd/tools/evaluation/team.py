"""How well one drone names and places its teammates, and relays strangers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from livoxd.files.truth import Truth, truth_at
from livoxd.pipeline.messages import Message
from livoxd.tools.evaluation.scoring import CHI2_3_95, MATCH_M, SURE_M
from tracker.data import Floats

SETTLE_S = 10.0  # naming takes some seconds. What is wrong counts from the first message all the same


@dataclass
class TeamScore:
    """Add each drone's messages in turn, to score a whole team."""

    settle_s: float = SETTLE_S
    _samples: dict[str, list[float]] = field(
        default_factory=lambda: {
            name: [] for name in ("placed", "named", "wrong", "rmse_m", "inside_95", "relayed", "ghosts")
        }
    )

    def add(self, messages: Sequence[Message], truth: Truth, ids: Mapping[str, int]) -> None:
        """`ids` gives each name's number in the truth. Other numbers there are strangers."""
        times = np.array([message["time_ns"] * 1e-9 for message in messages])
        names = {number: name for name, number in ids.items()}
        for message, time, states in zip(messages, times, truth_at(truth, times), strict=True):
            rows = dict(zip(truth, states, strict=True))
            teammates = {names[number]: row[:3] for number, row in rows.items() if number in names}
            strangers = [row for number, row in rows.items() if number not in names]
            if np.isnan(states).any():
                continue
            self._add_mistakes(message, teammates, strangers)
            if time >= times[0] + self.settle_s:
                self._add_teammates(message, teammates)
                known = [*message["relayed"], *message["tracks"]]
                self._samples["relayed"] += [_any_at(known, row) for row in strangers if not row[6]]

    def figures(self) -> dict[str, float]:
        """Shares, but for the RMSE. NaN where there was nothing to score."""
        means = {
            name: float(np.mean(values)) if values else math.nan for name, values in self._samples.items()
        }
        return means | {"rmse_m": math.sqrt(means["rmse_m"])}

    def _add_mistakes(
        self, message: Message, teammates: Mapping[str, Floats], strangers: list[Floats]
    ) -> None:
        claims = [each for each in message["teammates"] if each["position"]]
        claims += [track for track in message["tracks"] if track["name"] and track["points"]]
        right = [each["name"] in teammates and _any_at([each], teammates[each["name"]]) for each in claims]
        real = [any(_any_at([each], row) for row in strangers) for each in message["relayed"]]
        self._samples["wrong"].append(not all(right))
        self._samples["ghosts"].append(not all(real))

    def _add_teammates(self, message: Message, teammates: Mapping[str, Floats]) -> None:
        for name, position in teammates.items():
            claim = [each for each in message["teammates"] if each["name"] == name and each["position"]]
            self._samples["placed"].append(_any_at(claim, position))
            if _any_at(claim, position):
                error = claim[0]["position"] - position
                covariance = np.reshape(claim[0]["covariance"], (6, 6))[:3, :3]
                self._samples["rmse_m"].append(error @ error)
                self._samples["inside_95"].append(error @ np.linalg.solve(covariance, error) < CHI2_3_95)
            following = [track for track in message["tracks"] if _any_at([track], position, SURE_M)]
            self._samples["named"] += [track["name"] == name for track in following]


def _any_at(aircraft: Sequence[Message], state: Floats, within_m: float = MATCH_M) -> bool:
    return any(math.dist(each["position"], state[:3]) < within_m for each in aircraft)
