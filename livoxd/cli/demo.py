import sys
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import SEED, Number, until_stopped, with_settings

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

_SHOWN = {
    "recall_near": "recall within 25 m",
    "precision": "precision",
    "rmse_near_m": "position RMSE, m",
    "velocity_rmse_m_s": "velocity RMSE, m/s",
    "time_to_first_track_s": "time to first track, s",
}


@click.command("demo")
@click.option(
    "--seconds", type=Number(min=1, max=3600), default=15.0, show_default=True, help="Length of the flight."
)
@click.option("--scene", default="demo", help="A scene, as for `livoxd sim`.")
@SEED
@until_stopped
@with_settings
def command(seconds: float, scene: str, seed: int, settings: "Settings") -> None:
    """See it work, with no sensor: emulator, service and subscriber on loopback.

    \b
    Example:
      livoxd demo --seconds 5
    """
    from livoxd.standins.sim.scene import load_scene
    from livoxd.standins.sim.simulation import Simulation
    from livoxd.tools.demo import run_demo
    from livoxd.tools.display import live_table
    from livoxd.tools.evaluation.scoring import WARM_UP_S, align, score

    click.echo(
        f"A simulated {seconds:g} s flight: emulated Mid-360 > UDP > livoxd run > ZeroMQ > this table."
    )
    with live_table(plain=not sys.stdout.isatty()) as table:
        messages, truth = run_demo(Simulation(load_scene(scene, seconds), seed), settings, table.show)
    if (messages[-1]["time_ns"] - messages[0]["time_ns"]) * 1e-9 <= WARM_UP_S:
        click.echo(f"Too short for a score, which leaves out the first {WARM_UP_S:g} s.")
        return
    figures = score(align(messages, truth))
    click.echo(f"\nScore of {len(messages)} messages against the simulated truth:")
    for name, words in _SHOWN.items():
        click.echo(f"  {words:24}{figures[name]:.2f}".replace("nan", "-"))
