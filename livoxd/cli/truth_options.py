"""The options of `eval` and `report` that say how to read the truth."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from livoxd.cli.options import PATH, Number

if TYPE_CHECKING:
    from livoxd.tools.evaluation.flight import Flight
    from livoxd.tools.evaluation.review import Review

LONGEST_OFFSET_S = 4 * 10**9  # past any Unix time


class TruthOptions(NamedTuple):
    observer: Path | None
    targets: tuple[Path, ...]
    time_offset: float
    align: bool
    config: Path | None
    overrides: tuple[str, ...]

    def files(self, truth: Path | None) -> list[Path]:
        """Every input, which no output may replace."""
        from livoxd.files.logs.reader import file_of

        return [file_of(path) for path in (truth, self.observer, self.config, *self.targets) if path]

    def review(self, flight: "Flight", targets: Sequence[Path]) -> "Review":
        from livoxd.settings.loading import load_settings
        from livoxd.tools.evaluation.reference import read_reference
        from livoxd.tools.evaluation.review import review
        from livoxd.tools.evaluation.scoring import require_length

        require_length(flight.times)
        mount = load_settings(self.config, overrides=self.overrides, environment={}).mount
        reference = read_reference(targets, self.observer, self.time_offset, flight.times)
        return review(flight, reference, mount, self.time_offset, self.align)


def with_truth_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds them, and passes them as `options`."""

    @click.option(
        "--observer",
        type=PATH,
        metavar="FILE",
        help="The observer's log. All logs are then in one world frame.",
    )
    @click.option(
        "--target",
        "targets",
        type=PATH,
        multiple=True,
        metavar="FILE",
        help="A further target. May be repeated.",
    )
    @click.option("--align", is_flag=True, help="Find the clocks' offset, and a rigid move if one is needed.")
    @click.option(
        "--time-offset",
        type=Number(-LONGEST_OFFSET_S, LONGEST_OFFSET_S),
        default=0.0,
        metavar="SECONDS",
        help="Added to the times of every log.",
    )
    @click.option(
        "--config", type=PATH, metavar="FILE", help="The flight's settings, for the sensor's mount."
    )
    @click.option(
        "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="One setting. May be repeated."
    )
    @functools.wraps(command)
    def gather(**arguments: Any) -> Any:
        options = TruthOptions(*(arguments.pop(name) for name in TruthOptions._fields))
        return command(options=options, **arguments)

    return gather
