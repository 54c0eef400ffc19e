import json
import logging
import math
from pathlib import Path

import click

from livoxd.cli.options import PATH, SECONDS
from livoxd.cli.progress import progress_bar
from livoxd.common.errors import InputError, needs_extra
from livoxd.files.outputs import make_folder

log = logging.getLogger(__name__)


@click.command("compare")
@click.option("--scene", default="paper", show_default=True, help="A scene, as for `livoxd sim`.")
@click.option(
    "--seeds", type=click.IntRange(1, 100), default=5, show_default=True, help="Flights, from seed 0."
)
@click.option("--seconds", type=SECONDS, help="Length of each, instead of the scene's own.")
@click.option(
    "--out", type=PATH, default="comparison", show_default=True, metavar="DIR", help="Folder for the plots."
)
@click.option("--json", "as_json", is_flag=True, help="Each figure as [mean, standard deviation].")
@click.option("--config", type=PATH, metavar="FILE", help="Settings file, applied to every column.")
@click.option("--preset", default="default", metavar="NAME", help="The preset of the last column.")
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="One setting, for every column.")
def command(
    scene: str,
    seeds: int,
    seconds: float | None,
    out: Path,
    as_json: bool,
    config: Path | None,
    preset: str,
    overrides: tuple[str, ...],
) -> None:
    """Repeat the paper's experiment in simulation: its filters and the default tracker side by side.

    Prints the mean and standard deviation over the flights, and draws the first one.

    \b
    Example:
      livoxd compare --seeds 2 --seconds 20
    """
    from concurrent.futures import ProcessPoolExecutor

    from livoxd.pipeline.kernels import load_kernels
    from livoxd.settings.loading import load_settings
    from livoxd.standins.sim.scene import load_scene
    from livoxd.tools.evaluation.comparison import CONTENDERS, markdown, run_flight, summarise

    columns = CONTENDERS | {"default": (preset, ())}
    contenders = {
        name: load_settings(config, base, [*overrides, *own]) for name, (base, own) in columns.items()
    }
    flown, flights = load_scene(scene, seconds), []
    make_folder(out)
    load_kernels()  # once, and not in every worker
    with ProcessPoolExecutor() as pool, progress_bar("flights") as show:
        for flight in pool.map(run_flight, [flown] * seeds, range(seeds), [contenders] * seeds):
            flights.append(flight)
            show(len(flights) / seeds)
    summary = summarise(flights)
    measured = {
        name: {key: None if math.isnan(pair[0]) else pair for key, pair in column.items()}
        for name, column in summary.items()
    }
    click.echo(json.dumps(measured) if as_json else markdown(summary))
    try:
        with needs_extra("plot", "the figure"):
            from livoxd.tools.evaluation.plots import draw_trajectories, save
    except InputError as error:
        log.warning("%s", error)
        return
    runs = {name: outcome.aligned for name, outcome in flights[0].items()}
    save(draw_trajectories(runs, f"Simulated: scene {Path(scene).stem}, seed 0"), out / "trajectories.png")
    log.info("drew %s", out / "trajectories.png")
