"""The `limbcast` command. It speaks millimetres and degrees.

Each module holds one group of commands, and imports what is heavy only inside them.
"""

import logging
import signal
import sys

import typer

from limbcast.cli import control, kinematics, running, walking
from limbcast_shared.errors import LimbcastError

app = typer.Typer(
    help="A runtime for robots whose limbs have their own controllers. Try: limbcast demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for group in (running, control, walking, kinematics):
    app.add_typer(group.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"limbcast {version('limbcast')}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show it and end."
    ),
) -> None:
    logging.basicConfig(format="%(message)s")


def main() -> None:
    # SIGTERM unwinds like Ctrl-C, so that every `with` stops its robot in order.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="limbcast")
    except LimbcastError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
