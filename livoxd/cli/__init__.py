"""The command line. Each command has a module here, which imports what it needs only when it runs."""

import importlib
import logging
import sys
from contextlib import closing
from typing import Any

import click

from livoxd.common.errors import InputError, RunError, Unavailable
from livoxd.common.tuning import tune_process

COMMANDS = (
    *("demo", "run", "echo", "config", "compile", "mavlink"),
    *("discover", "doctor", "record", "survey"),
    *("track", "view", "emulate", "sim", "eval", "report", "compare"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """With each command's whole first sentence, which click would cut short."""
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, self.get_command(ctx, name).get_short_help_str(200)) for name in COMMANDS]
            )

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        return importlib.import_module(f"{__name__}.{cmd_name}").command if cmd_name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="livoxd")
def livoxd() -> None:
    """Track drones with a Livox Mid-360, and publish their state over ZeroMQ.

    Every command takes --debug, for tracebacks and a fuller log.

    \b
    Example:
      livoxd demo
    """


def main() -> None:
    tune_process()
    from livoxd.common.logs import start_logging
    from livoxd.common.problems import printable
    from livoxd.flight.service.systemd import Notifier

    debug = "--debug" in sys.argv
    start_logging(debug)
    try:
        arguments = [argument for argument in sys.argv[1:] if argument != "--debug"]
        sys.exit(livoxd.main(arguments, prog_name="livoxd", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.UsageError as error:
        status, text = 2, f"{error.format_message()} See {error.ctx and error.ctx.command_path} --help."
    except click.Abort:
        status, text = 1, "interrupted"
    except Exception as error:
        if debug:
            raise
        # systemd does not start the service again after status 2, so a cause that may pass gives 1.
        lasting = isinstance(error, InputError) and not isinstance(error, Unavailable)
        status, text = 2 if lasting else 1, str(error)
        if not isinstance(error, InputError | RunError):
            text = f"{error!r}; run again with --debug for a traceback, and please report it"
    logging.shutdown()  # lines that were held back come before the error
    with closing(Notifier()) as systemd:
        systemd.send("STATUS", text)
    click.echo(f"livoxd: {printable(text)}", err=True)
    sys.exit(status)
