"""Draws the report of `limbcast track` into an image file.

It needs the plotting library matplotlib, which the optional extra `plot` installs. The "objective"
is the score that the controller raises with an arm's spare joints, to keep away from singularities
and joint limits. See docs/tracking.md.
"""

import io
from pathlib import Path

import numpy as np

from limbcast_shared.errors import BadInput, require
from limbcast_shared.files.text_files import check_writable, write_atomically
from limbcast_shared.protocol.results import TrackingReport

_FORMATS = ("png", "svg", "pdf")


def check_plot(file: Path) -> None:
    """Raise `BadInput` now, before anything moves, if the plot could not be written later."""
    require("matplotlib", "plot")
    if file.suffix[1:].lower() not in _FORMATS:
        raise BadInput(f"cannot draw {file}: end its name in .png, .svg or .pdf")
    check_writable(file)


def write_plot(file: Path, report: TrackingReport) -> None:
    """Draw the path from above and from the side, and the error and the objective over time.

    Args:
        file: The image to write. Its suffix decides the format.
        report: What `Robot.track` has returned.

    Raises:
        BadInput: The file cannot be written.
    """
    from matplotlib.figure import Figure

    samples = report["samples"]
    time, wanted_mm, actual_mm = samples["time"], samples["wanted"] * 1000, samples["actual"] * 1000
    figure = Figure(figsize=(11, 7), layout="constrained")
    loop = "open" if report["open_loop"] else "closed"
    figure.suptitle(f"Task {report['task']}, objective {report['objective']}, {loop} loop")
    panels = figure.subplot_mosaic([["above", "error"], ["side", "objective"]])
    # Of x and y, the axis along which the path is wider runs horizontally in both views.
    horizontal = int(np.ptp(wanted_mm[:, :2], axis=0).argmax())
    for panel, vertical in ((panels["above"], 1 - horizontal), (panels["side"], 2)):
        axes = [horizontal, vertical]
        panel.plot(*wanted_mm[:, axes].T, color="0.75", linewidth=4, label="wanted")
        panel.plot(*actual_mm[:, axes].T, color="C3", linewidth=1, label="actual")
        panel.set(xlabel=f"{'xyz'[horizontal]} (mm)", ylabel=f"{'xyz'[vertical]} (mm)")
        panel.set_aspect("equal", adjustable="datalim")
    panels["above"].legend()
    panels["error"].plot(time, samples["error"] * 1000, color="C3")
    panels["error"].set(xlabel="time (s)", ylabel="error (mm)", ylim=(0, None))
    panels["objective"].plot(time, samples["objective"])
    panels["objective"].set(xlabel="time (s)", ylabel="objective", ylim=(0, None))
    image = io.BytesIO()
    figure.savefig(image, format=file.suffix[1:].lower())
    write_atomically(file, image.getvalue())
