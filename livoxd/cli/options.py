"""What several commands share."""

import functools
import math
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from livoxd.common.errors import InputError

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

PATH = click.Path(path_type=Path)
SEED = click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed of the simulation.")


class Number(click.FloatRange):
    """Click's own range lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        return number if math.isfinite(number) else self.fail(f"{value} is not a finite number.", param, ctx)


SECONDS = Number(min=0, min_open=True)


def with_settings(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds --config, --preset and --set, and passes their result as `settings`."""

    @click.option("--config", type=PATH, metavar="FILE", help="Settings file.")
    @click.option(
        "--preset", default="default", metavar="NAME", help="default, paper, paper-fixed or paper-particle."
    )
    @click.option(
        "--set", "overrides", multiple=True, metavar="KEY=VALUE", help="One setting. May be repeated."
    )
    @functools.wraps(command)
    def load(config: Path | None, preset: str, overrides: tuple[str, ...], **others: Any) -> Any:
        from livoxd.settings.loading import load_settings

        return command(settings=load_settings(config, preset, overrides), **others)

    return load


def until_stopped(command: Callable[..., Any]) -> Callable[..., Any]:
    """For commands whose normal end is Ctrl-C or SIGTERM: both give exit status 0."""

    @functools.wraps(command)
    def run(**arguments: Any) -> Any:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return command(**arguments)
        except KeyboardInterrupt:
            return 0

    return run


def stop_request() -> threading.Event:
    """Set by Ctrl-C or SIGTERM. For loops that must end cleanly: numpy can swallow a KeyboardInterrupt."""
    stop = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        # Its lock may be held here.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def require_a_sensor(settings: "Settings") -> None:
    if settings.sensor.listen_only and not settings.sensor.address:
        raise InputError(
            "sensor.listen_only (master_sdk: false in the vendor's JSON) sends nothing, so it cannot look "
            "for a sensor; name it with --set sensor.address=ADDRESS"
        )
    if not (settings.sensor.address or settings.sensor.interface):
        raise InputError(
            "no sensor is named. Find it with `livoxd discover`, then add "
            "--set sensor.address=ADDRESS, or --set sensor.interface=NAME to find it at each start"
        )
