"""The command `inject`, which breaks the simulated hardware on purpose."""

from contextlib import closing
from typing import Annotated

import typer

from limbcast.cli.options import Master
from limbcast_shared.transport.address import DEFAULT_ADDRESS, Address

app = typer.Typer()


@app.command()
def inject(
    fault: Annotated[
        str,
        typer.Argument(
            help="Of a servo: silent, overload, overheat, brown-out, reset-id, jam. "
            "Of a line: noise, lost, short, late, slow-adapter, low-battery, power-cycle, unplug. "
            "Of a tool: drop. Or clear."
        ),
    ],
    limb: Annotated[str | None, typer.Argument(help="By default, every limb's line.")] = None,
    joint: Annotated[str | None, typer.Argument(help="For a servo's fault.")] = None,
    chance: Annotated[
        float | None, typer.Option(min=0, max=1, help="That a reply is hit; 0.05 if unsaid.")
    ] = None,
    master: Master = DEFAULT_ADDRESS,
) -> None:
    """Give the simulator that runs beside a master a fault, to try your program against it."""
    from limbcast.client.simulation import Simulation, simulator_channel

    with closing(simulator_channel(Address.parse(master))) as channel:
        Simulation(channel.request).inject(fault, limb, joint, chance=chance)
