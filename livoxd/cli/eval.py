import json
import math
from pathlib import Path

import click

from livoxd.cli.options import PATH
from livoxd.cli.truth_options import TruthOptions, with_truth_options
from livoxd.common.errors import needs_extra


@click.command("eval")
@click.argument("tracks_path", metavar="TRACKS", type=PATH)
@click.argument("truth_path", metavar="TRUTH", type=PATH)
@with_truth_options
@click.option("--json", "as_json", is_flag=True, help="One JSON object; null where nothing was measured.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw tracks against truth: .png, .svg or .pdf.")
def command(
    tracks_path: Path, truth_path: Path, options: TruthOptions, as_json: bool, plot: Path | None
) -> None:
    """Score tracks against truth.

    TRUTH is relative to the observer, in its axes, unless --observer is given. A log may be TUM, `t x y z`,
    EuRoC's CSV, `rostopic echo -p`, Motive's CSV or RTKLIB's .pos. FILE:NAME picks one body of several.

    \b
    Example:
      livoxd eval tracks.jsonl target.pos --observer observer.pos --align --plot tracks.png
    """
    from livoxd.files.tracks import read_messages, track_files
    from livoxd.tools.evaluation.flight import tabulate
    from livoxd.tools.evaluation.review import in_text

    files = track_files(tracks_path)
    flight = tabulate(message for path in files for message in read_messages(path))
    result = options.review(flight, [truth_path, *options.targets])
    if plot:
        with needs_extra("plot", "--plot"):
            from livoxd.tools.evaluation.plots import draw_errors, save
        save(draw_errors(result.aligned, result.mark), plot, *files, *options.files(truth_path))
    if as_json:
        values = result.figures | result.found | ({"fitted": result.fitted} if result.found else {})
        unknown = [name for name, value in values.items() if isinstance(value, float) and math.isnan(value)]
        click.echo(json.dumps(values | dict.fromkeys(unknown)))
        return
    for name, value in result.found.items():
        click.echo(f"{name:24}{in_text(value)}")
    for name, value in result.figures.items():
        click.echo(f"{name:24}{in_text(value):10}{result.mark}".rstrip())
