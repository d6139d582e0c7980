"""Keys for networks beyond one machine."""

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

    made = {}
    for name in names:
        secret, public = generate(name, folder, Access.WATCH if watch else Access.CONTROL)
        made[name] = {"secret": str(secret), "public": str(public)}
        if not json:
            print(f"{secret} (for {name} alone), {public}")
    if json:
        print_json({"keys": made})


def key_option() -> Any:
    """`--key`, to add to every command that opens a socket. Child processes inherit it."""

    def remember(path: str | None) -> None:
        if path:
            os.environ["LIMBCAST_KEY"] = str(Path(path).absolute())

    about = "This machine's secret key, from `keygen`.  [env var: LIMBCAST_KEY]"
    option = typer.Option(None, metavar="FILE", callback=remember, expose_value=False, help=about)
    donor = typer.Typer(add_completion=False)

    @donor.command()
    def command(key: str | None = option) -> None:
        """Typer makes options only out of signatures."""

    return typer.main.get_command(donor).params[0]
