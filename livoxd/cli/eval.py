import json
import logging
import math
from pathlib import Path

import click

from livoxd.cli.options import PATH, Number
from livoxd.common.errors import InputError, needs_extra

log = logging.getLogger(__name__)
COVER_SLACK_S = 0.5


@click.command("eval")
@click.argument("tracks_path", metavar="TRACKS", type=PATH)
@click.argument("truth_path", metavar="TRUTH", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="One JSON object; null where nothing was measured.")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw tracks against truth: .png, .svg or .pdf.")
@click.option(
    "--time-offset", type=Number(), default=0.0, metavar="SECONDS", help="Added to the truth's times."
)
def command(
    tracks_path: Path, truth_path: Path, as_json: bool, plot: Path | None, time_offset: float
) -> None:
    """Score tracks against truth.

    \b
    Example:
      livoxd eval tracks.jsonl flight/truth.csv --plot tracks.png
    """
    from livoxd.files.tracks import read_messages
    from livoxd.files.truth import read_truth
    from livoxd.tools.evaluation.scoring import align, score

    truth = read_truth(truth_path)
    if not truth:
        log.warning(
            "%s has a header and no rows; it is taken as an empty sky, so every track is false", truth_path
        )
    for rows in truth.values():
        rows[:, 0] += time_offset
    aligned = align(list(read_messages(tracks_path)), truth)
    start, end = aligned.times[[0, -1]]
    first = min((rows[0, 0] for rows in truth.values()), default=start)
    last = max((rows[-1, 0] for rows in truth.values()), default=end)
    spans = f"the truth runs from {first:.1f} to {last:.1f} s and the tracks from {start:.1f} to {end:.1f} s"
    if last < start or first > end:
        raise InputError(f"{spans}; align them with --time-offset (about {start - first + time_offset:.1f})")
    if first > aligned.times[aligned.scored][0] + COVER_SLACK_S or last < end - COVER_SLACK_S:
        log.warning("%s; outside its span the truth is taken to stand still", spans)
    if plot:
        with needs_extra("plot", "--plot"):
            from livoxd.tools.evaluation.plots import draw_errors, save
        save(draw_errors(aligned), plot, tracks_path, truth_path)
    figures = {name: None if math.isnan(value) else value for name, value in score(aligned).items()}
    if as_json:
        click.echo(json.dumps(figures))
    else:
        for name, value in figures.items():
            text = "-" if value is None else format(value, "d" if isinstance(value, int) else ".3f")
            click.echo(f"{name:24}{text}")
