import logging
from pathlib import Path

import click

from livoxd.cli.options import PATH
from livoxd.cli.truth_options import TruthOptions, with_truth_options

log = logging.getLogger(__name__)


class _Notes(logging.Handler):
    """Whoever reads the page must learn what its maker was warned of."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(record.getMessage())


@click.command("report")
@click.argument("tracks", nargs=-1, required=True, type=PATH)
@click.option("--out", type=PATH, default="report.html", show_default=True, metavar="FILE", help="The page.")
@click.option(
    "--truth", type=PATH, metavar="FILE", help="Add the scores against this log, as `eval` gives them."
)
@with_truth_options
def command(tracks: tuple[Path, ...], out: Path, truth: Path | None, options: TruthOptions) -> None:
    """Make one HTML page on a flight, with no truth needed.

    TRACKS are files from `livoxd track` or from the recorder, in order, or the recorder's folder.

    \b
    Example:
      livoxd report tracks.jsonl --out flight.html
    """
    from livoxd.files.outputs import replacing
    from livoxd.files.tracks import read_messages, track_files
    from livoxd.tools.evaluation.flight import tabulate
    from livoxd.tools.report.page import page
    from livoxd.tools.report.story import Listener

    targets = [path for path in (truth, *options.targets) if path]
    if not targets and (options.observer or options.align or options.time_offset):
        raise click.UsageError(
            "--observer, --align and --time-offset need --truth.", click.get_current_context()
        )
    files = [file for path in tracks for file in track_files(path)]
    logging.getLogger("livoxd").addHandler(notes := _Notes())
    with replacing(out, *files, *options.files(truth)) as draft:
        listener, review = Listener(), None
        messages = (message for file in files for message in read_messages(file))
        if targets:
            review = options.review(tabulate(listener.hearing(messages)), targets)
        else:
            for message in messages:
                listener.hear(message)
        title = ", ".join(path.resolve().name for path in tracks[:3]) + ", ..." * (len(tracks) > 3)
        draft.write_text(page(title, listener.story(), review, notes.lines), "utf-8")
    log.info("wrote %s", out)
