"""The command `keygen` makes keys, and the option `--key` uses one. See docs/network.md."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from limbcast.cli.options import Json, print_json

app = typer.Typer()


@app.command()
def keygen(
    names: Annotated[
        list[str], typer.Argument(help="One for each machine; `master` for the master.")
    ],
    folder: Annotated[Path, typer.Option(help="Where the keys are kept.")] = Path("keys"),
    watch: Annotated[
        bool, typer.Option("--watch", help="Make keys that can read the robot but not command it.")
    ] = False,
    json: Json = False,
) -> None:
    """Make key pairs. A master admits those whose public key lies beside its own."""
    from limbcast_shared.transport.keys import Access, generate

    files = {}
    for name in names:
        secret, public = generate(name, folder, Access.WATCH if watch else Access.CONTROL)
        files[name] = {"secret": str(secret), "public": str(public)}
        if not json:
            print(f"{secret} (for {name} alone), {public}")
    if json:
        print_json({"keys": files})


def key_option() -> Any:
    """Make the option `--key`, for every command that opens a socket.

    Its value is not passed to the commands' functions. It sets the environment variable
    `LIMBCAST_KEY` instead, which is read whenever sockets are opened, and which child processes
    inherit.
    """

    def set_variable(path: str | None) -> None:
        if path:
            os.environ["LIMBCAST_KEY"] = str(Path(path).absolute())

    help_text = "This machine's secret key, from `keygen`.  [env var: LIMBCAST_KEY]"
    option = typer.Option(
        None, metavar="FILE", callback=set_variable, expose_value=False, help=help_text
    )
    # Typer, the command line library, has changed its class for options between versions. The one
    # stable way to make an option is from a function's signature, so this one is taken from a dummy
    # command.
    dummy = typer.Typer(add_completion=False)

    @dummy.command()
    def command(key: str | None = option) -> None:
        """Do nothing."""

    return typer.main.get_command(dummy).params[0]
