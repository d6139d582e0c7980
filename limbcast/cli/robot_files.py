"""The commands `init` and `import-urdf`, which write a new robot file.

URDF is the XML format in which ROS describes a robot. The work is done in `limbcast.authoring`.
"""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from limbcast.cli.options import MM, Force, parse_numbers
from limbcast_shared.errors import BadInput

app = typer.Typer()

_USUAL_PORT = "/dev/ttyUSB0"
# Metres. A `--foot` that is farther than this from its link must be a mistake.
_MAX_FOOT_DISTANCE = 10.0
_CHECK_CALIBRATION = "With the arm plugged in, `limbcast check` compares the file with its servos."
_FilePort = Annotated[
    str | None, typer.Option(metavar="DEVICE", help=f"The servos' port. By default, {_USUAL_PORT}.")
]


def _length_option(help_text: str) -> Any:
    return typer.Option(metavar="MM", help=help_text)


@app.command()
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The robot file to write.")],
    built_in: Annotated[
        str | None, typer.Option("--from", metavar="ROBOT", help="Copy this built-in robot.")
    ] = None,
    lerobot: Annotated[
        list[Path] | None,
        typer.Option(metavar="JSON", help="Take over lerobot's calibration. Once for each arm."),
    ] = None,
    legs: Annotated[int | None, typer.Option(help="4, 6 or 8. By default, 6.")] = None,
    coxa: Annotated[float | None, _length_option("From the hip's axis to the femur's.")] = None,
    femur: Annotated[float | None, _length_option("From the femur's axis to the tibia's.")] = None,
    tibia: Annotated[float | None, _length_option("From the tibia's axis to the foot.")] = None,
    length: Annotated[float | None, _length_option("From the front hips to the rear ones.")] = None,
    width: Annotated[float | None, _length_option("From the left hips to the right ones.")] = None,
    mass: Annotated[
        float | None, typer.Option(metavar="G", help="Of the body alone. By default, 800.")
    ] = None,
    servo: Annotated[str | None, typer.Option(metavar="MODEL", help="By default, AX-12.")] = None,
    port: _FilePort = None,
    force: Force = False,
) -> None:
    """Write a commented robot file, from a few measures or from a built-in robot."""
    from limbcast.authoring.lerobot_import import with_lerobot_calibration
    from limbcast.authoring.starter_files import WalkerMeasures, from_built_in, from_measures
    from limbcast_shared.files.robot.writer import plain_name

    name = plain_name(file.stem)
    options = {"legs": legs, "length": length, "width": width, "mass": mass, "servo": servo}
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    if built_in is not None:
        if given or {coxa, femur, tibia} != {None}:
            raise BadInput("--from copies a robot as it is: give it or measures, not both")
        text = from_built_in(built_in, name, port)
        if lerobot:
            _write(file, with_lerobot_calibration(text, lerobot), [_CHECK_CALIBRATION], force)
        else:
            _write(file, text, [], force)
    elif lerobot:
        raise BadInput("--lerobot calibrates a built-in arm: add --from so101 or --from so101-pair")
    elif coxa is None or femur is None or tibia is None:
        raise BadInput("give --coxa, --femur and --tibia in millimetres, or --from phantomx")
    else:
        measures = WalkerMeasures(coxa, femur, tibia, **given)
        walker = from_measures(measures, name, port or _USUAL_PORT)
        _write(file, walker.to_toml(), walker.notes, force)


@app.command()
def import_urdf(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The URDF file.")],
    out: Annotated[Path, typer.Option(metavar="ROBOT", help="The robot file to write.")],
    tip: Annotated[
        list[str] | None, typer.Option(metavar="LINK", help="A limb's last link. Once for each.")
    ] = None,
    foot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[LINK=]X,Y,Z", help="The foot in the frame of a leg's last link, in mm."
        ),
    ] = None,
    rpy: Annotated[
        str, typer.Option(metavar="R,P,Y", help="Degrees that turn it to x forward and z up.")
    ] = "0,0,0",
    servo: Annotated[str | None, typer.Option(metavar="MODEL", help="The joints' servo.")] = None,
    port: _FilePort = None,
    force: Force = False,
) -> None:
    """Find the legs or the arm in a URDF file, and write a robot file."""
    from limbcast.authoring import urdf_import

    feet = {}
    for text in foot or []:
        link, _, point = text.rpartition("=")  # Without "LINK=", the link is "": all legs.
        feet[link] = [value * MM for value in parse_numbers("--foot", point, 3)]
        if math.hypot(*feet[link]) > _MAX_FOOT_DISTANCE:
            raise BadInput(f"--foot takes millimetres, and {point} is too far for a foot")
        if 0 < math.hypot(*feet[link]) < MM:
            raise BadInput(f"--foot takes millimetres, and {point} looks like metres")
    angles = list(map(math.radians, parse_numbers("--rpy", rpy, 3)))
    document = urdf_import.import_urdf(
        file, tips=tip or [], feet=feet, rpy=angles, servo=servo, port=port or _USUAL_PORT
    )
    if out.exists() and out.samefile(file):
        raise BadInput("--out names the URDF file itself: choose another name")
    _write(out, document.to_toml(), document.notes, force)


def _write(path: Path, text: str, notes: list[str], force: bool) -> None:
    """Check and write a robot file, and tell the user what was assumed and what to try next."""
    from limbcast_shared.files.robot.loader import parse_robot
    from limbcast_shared.files.text_files import write_atomically

    robot = parse_robot(text, "the new robot")
    if path.exists() and not force:
        raise BadInput(f"{path} exists: choose another name, or pass --force")
    write_atomically(path, text)
    print(f"Wrote {path}, with {', '.join(robot.limb_names)}.", *notes, sep="\n")
    name = shlex.quote(str(path))
    print("Try it: limbcast", f"trial {name} --vx 60" if robot.legs else f"up {name} --sim")
