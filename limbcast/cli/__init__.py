"""The `limbcast` command. It speaks millimetres and degrees.

Each module of this folder that has a Typer `app` adds its commands to the program. Every one is
imported at each start, so a module imports what is heavy only inside its commands.
"""

import importlib
import logging
import pkgutil
import signal
import sys
from typing import Annotated

import typer
from typer.core import TyperGroup

from limbcast.cli.security import key_option
from limbcast_shared.errors import LimbcastError

_LISTED_FIRST = ["demo", "running", "control", "walking", "gaits"]  # The modules, in `--help`.

app = typer.Typer(
    help="A runtime for robots whose limbs have their own controllers. Try: limbcast demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add_commands() -> None:
    modules = [module.name for module in pkgutil.iter_modules(__path__)]
    for name in _LISTED_FIRST + [name for name in modules if name not in _LISTED_FIRST]:
        if commands := getattr(importlib.import_module(f"{__name__}.{name}"), "app", None):
            app.add_typer(commands)


_add_commands()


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
    group, key = typer.main.get_group(app), key_option()
    for command in group.commands.values():
        # The list of commands then wraps each one's first paragraph, instead of cutting it off.
        command.short_help = (command.help or "").partition("\n\n")[0]
        if any(parameter.name in ("master", "bind") for parameter in command.params):
            command.params.append(key)
    return group


def main() -> None:
    """Run the command in `sys.argv`. A `LimbcastError` becomes one line and an exit status."""
    # SIGTERM and a closed terminal unwind like Ctrl-C, so that every `with` stops its robot.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # Under `nohup`, it is ignored.
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        program()(prog_name="limbcast")
    except LimbcastError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
