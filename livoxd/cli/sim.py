import logging
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from livoxd.cli.faults import FAULTS, list_faults
from livoxd.cli.options import PATH, SECONDS, SEED, with_settings
from livoxd.cli.progress import progress_bar
from livoxd.common.errors import InputError
from livoxd.files.outputs import make_folder, replacing

if TYPE_CHECKING:
    from livoxd.settings.models import Settings
    from livoxd.standins.emulator.faults import Kind
    from livoxd.standins.sim.simulation import Simulation

log = logging.getLogger(__name__)
HOST_ADDRESS = "127.0.0.1"


def _kinds() -> "Mapping[str, Kind]":
    from livoxd.standins.sim.faults import FLIGHT_KINDS

    return FLIGHT_KINDS


@click.command("sim")
@click.argument("name", metavar="SCENE")
@click.option("--out", type=PATH, required=True, metavar="DIR", help="Folder for the files.")
@SEED
@click.option("--seconds", type=SECONDS, help="Length, instead of the scene's own.")
@click.option("--background", type=PATH, metavar="CAPTURE", help="Cast the targets into this recording.")
@FAULTS
@list_faults(_kinds)
@with_settings
def command(
    name: str,
    out: Path,
    seed: int,
    seconds: float | None,
    background: Path | None,
    faults: tuple[str, ...],
    settings: "Settings",
) -> None:
    """Simulate a flight: capture.pcap, truth.csv and, for a moving observer, pose.tum.

    SCENE is a TOML file, or a built-in scene such as clutter, field, street or swarm. A name that is
    neither gets the whole list. A scene with [[drones]], such as staircase, gets a folder for each name.

    \b
    Example:
      livoxd sim clutter --out flight --seed 1 --seconds 20
    """
    from livoxd.files.recordings.opener import open_recording
    from livoxd.standins.sim.scene import load_scene
    from livoxd.standins.sim.simulation import Simulation
    from livoxd.standins.sim.site import Site, SiteSimulation

    scene = load_scene(name, seconds)
    if background and scene.drones:
        raise InputError(
            f"--background is one sensor's recording, so it cannot take the [[drones]] of {name}"
        )
    with ExitStack() as stack:
        if background:
            with open_recording(background, settings) as survey:
                site = Site(survey.batches(), scene.seconds)
            batches = stack.enter_context(open_recording(background, settings)).batches()
        simulation = SiteSimulation(scene, seed, site, batches) if background else Simulation(scene, seed)
        for index, (drone, view) in enumerate((simulation.team() or {"": simulation}).items()):
            _write(view, drone or name, out / drone, faults, seed + index, background)
    log.info("wrote %.1f simulated seconds to %s", simulation.scene.seconds, out)
    if scene.drones:
        numbers = " ".join(f"{drone.name}={number}" for number, drone in enumerate(scene.drones, 1))
        log.info("in the truth: %s", numbers)


def _write(
    simulation: "Simulation", title: str, out: Path, faults: tuple[str, ...], seed: int, source: Path | None
) -> None:
    from livoxd.files.poses import pose_lines
    from livoxd.files.recordings import pcap
    from livoxd.files.truth import truth_text
    from livoxd.standins.sim.faults import SENSOR_ADDRESS, FlightFaults

    spoiled = FlightFaults(faults, simulation.start_ns, seed)
    poses = spoiled.poses(simulation.poses())
    make_folder(out)
    with ExitStack() as stack:
        capture = stack.enter_context(replacing(out / "capture.pcap", source))
        stack.enter_context(replacing(out / "truth.csv")).write_text(truth_text(simulation.truth()))
        if poses:
            stack.enter_context(replacing(out / "pose.tum")).write_text(pose_lines(poses))
        with capture.open("wb") as file, progress_bar(title) as show:
            file.write(pcap.FILE_HEADER)
            for batch in spoiled.batches(simulation.batches()):
                file.write(pcap.encode_records(batch, SENSOR_ADDRESS, HOST_ADDRESS))
                show((batch.arrival_ns[-1] - simulation.start_ns) * 1e-9 / simulation.scene.seconds)
    if not poses and (out / "pose.tum").exists():
        log.warning("%s belongs to another flight: this sensor is fixed", out / "pose.tum")
