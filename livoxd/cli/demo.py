import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

from livoxd.cli.options import SEED, Number, until_stopped, with_settings
from livoxd.common.errors import InputError

if TYPE_CHECKING:
    from livoxd.settings.models import Settings

_SHOWN = {
    "recall_near": "recall within 25 m",
    "precision": "precision",
    "rmse_near_m": "position RMSE, m",
    "velocity_rmse_m_s": "velocity RMSE, m/s",
    "time_to_first_track_s": "time to first track, s",
}
_SHOWN_OF_A_TEAM = {
    "placed": "teammates placed",
    "named": "their tracks named",
    "wrong": "wrong name or place",
    "rmse_m": "position RMSE, m",
    "relayed": "hidden stranger relayed",
}
MOST_MISSED = 0.05  # of the frames, before the score says more of the computer than of the swarm
MOST_SENSOR_SECONDS = 300  # a team's packets are cast beforehand, at 3 MB a second


@click.command("demo")
@click.option("--seconds", type=Number(min=1, max=3600), help="Length of the flight: 15, or 20 for a swarm.")
@click.option("--scene", help="A scene, as for `livoxd sim`.")
@click.option("--swarm", is_flag=True, help="Fly a team, whose drones find out who is who.")
@SEED
@until_stopped
@with_settings
def command(seconds: float | None, scene: str | None, swarm: bool, seed: int, settings: "Settings") -> None:
    """See it work, with no sensor: emulator, service and subscriber on loopback.

    \b
    Example:
      livoxd demo --seconds 5
    """
    if swarm:
        _fly_a_team(seconds or 20.0, scene or "staircase", seed, settings)
    else:
        _fly_alone(seconds or 15.0, scene or "demo", seed, settings)


def _fly_alone(seconds: float, scene: str, seed: int, settings: "Settings") -> None:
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
    _print(figures, _SHOWN)


def _fly_a_team(seconds: float, scene_name: str, seed: int, settings: "Settings") -> None:
    from livoxd.standins.sim.scene import load_scene
    from livoxd.standins.sim.simulation import Simulation
    from livoxd.tools.demo import run_swarm_demo
    from livoxd.tools.display import live_table
    from livoxd.tools.evaluation.team import SETTLE_S, TeamScore

    scene = load_scene(scene_name, seconds)
    if len(scene.drones) < 2:
        raise InputError(
            f"--swarm needs a scene with several [[drones]], such as staircase, and not {scene_name}"
        )
    if len(scene.drones) * seconds > MOST_SENSOR_SECONDS:
        most_s = MOST_SENSOR_SECONDS / len(scene.drones)
        raise InputError(
            f"the demo flies {len(scene.drones)} drones for {most_s:.0f} s at most; lower --seconds"
        )
    team = Simulation(scene, seed).team()
    shown = sorted(scene.drones, key=lambda drone: drone.start[2])[(len(team) - 1) // 2].name
    click.echo(
        f"{len(team)} simulated drones fly for {seconds:g} s with no GPS. Each has its own livoxd run.\n"
        f"This is what {shown} knows: by UDP it learns who is who, and where those are that it cannot see."
    )
    with live_table(plain=not sys.stdout.isatty()) as table:
        flown = run_swarm_demo(team, shown, settings, table.show)
    settle_s = min(SETTLE_S, seconds / 2)
    score, ids = TeamScore(settle_s), {name: number for number, name in enumerate(team, 1)}
    for messages, truth in flown.values():
        score.add(messages, truth, ids)
    click.echo(f"\nScore of all {len(team)} drones against the simulated truth, from {settle_s:g} s on:")
    _print(score.figures(), _SHOWN_OF_A_TEAM)
    statuses = [message["status"] for messages, _ in flown.values() for message in messages]
    if (missed := statuses.count("no_data") / len(statuses)) > MOST_MISSED:
        click.echo(
            f"This computer was too busy for {missed:.0%} of the frames, so try again with a free core."
        )


def _print(figures: Mapping[str, float], shown: Mapping[str, str]) -> None:
    for name, words in shown.items():
        click.echo(f"  {words:24}{figures[name]:.2f}".replace("nan", "-"))
