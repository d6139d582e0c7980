"""The `limbcast` command. Its options and its output are in millimetres and degrees.

It is built with Typer, a library that makes a command from a function: the parameters become the
options, and the docstring becomes the `--help`. The commands are in the modules of this folder,
each of which has a Typer `app`. All of them are imported at each start, so a module imports what is
slow to load only inside its commands.
"""

import logging
import signal
import sys
from typing import Annotated

import typer
from typer.core import TyperGroup

from limbcast.cli import (
    app_commands,
    arms,
    bringup,
    control,
    demo,
    gaits,
    kinematics,
    planning,
    robot_files,
    running,
    security,
    tasks,
    tracking,
    walking,
)
from limbcast_shared.errors import LimbcastError
from limbcast_shared.shutdown import handle_termination

app = typer.Typer(
    help="A runtime for robots whose limbs have their own controllers. Try: limbcast demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


# This is the order in `--help`.
for module in (
    demo,
    running,
    control,
    walking,
    gaits,
    arms,
    planning,
    bringup,
    kinematics,
    robot_files,
    security,
    tasks,
    tracking,
    app_commands,
):
    app.add_typer(module.app)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"limbcast {version('limbcast')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show it and end.")
    ] = False,
) -> None:
    logging.basicConfig(format="%(message)s")


def program() -> TyperGroup:
    """Build the parser of all commands, with `--key` on each one that opens a socket."""
    group, key = typer.main.get_group(app), security.key_option()
    for command in group.commands.values():
        # With `short_help` set, `limbcast --help` shows the command's whole first paragraph. By
        # default, it would be cut off at the end of the line.
        command.short_help = (command.help or "").partition("\n\n")[0]
        if any(parameter.name in ("master", "bind") for parameter in command.params):
            command.params.append(key)
    return group


def main() -> None:
    """Run the command in `sys.argv`. A `LimbcastError` becomes one line and an exit status."""
    # SIGTERM and a closed terminal unwind like Ctrl-C, so that every `with` stops its robot.
    handle_termination(signal.default_int_handler)
    try:
        program()(prog_name="limbcast")
    except LimbcastError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
