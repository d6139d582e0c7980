"""Drawing a tracking report."""

import io
from pathlib import Path

from limbcast.client.channel import Result
from limbcast_shared.errors import BadInput, require
from limbcast_shared.files.text_files import check_writable, write_atomically

_FORMATS = ("png", "svg", "pdf")


def check_plot(file: Path) -> None:
    """Raise now, before anything moves, what would keep the plot from being written."""
    require("matplotlib", "plot")
    if file.suffix[1:].lower() not in _FORMATS:
        raise BadInput(f"cannot draw {file}: end its name in .png, .svg or .pdf")
    check_writable(file)


def write_plot(file: Path, report: Result) -> None:
    from matplotlib.figure import Figure

    samples = report["samples"]
    time, wanted, actual = samples["time"], samples["wanted"] * 1000, samples["actual"] * 1000
    figure = Figure(figsize=(11, 7), layout="constrained")
    loop = "open" if report["open_loop"] else "closed"
    figure.suptitle(f"Task {report['task']}, objective {report['objective']}, {loop} loop")
    panels = figure.subplot_mosaic([["above", "error"], ["side", "objective"]])
    across = int((wanted[:, :2].max(axis=0) - wanted[:, :2].min(axis=0)).argmax())
    for name, (a, b) in {"above": (across, 1 - across), "side": (across, 2)}.items():
        panel = panels[name]
        panel.plot(wanted[:, a], wanted[:, b], color="0.75", linewidth=4, label="wanted")
        panel.plot(actual[:, a], actual[:, b], color="C3", linewidth=1, label="actual")
        panel.set(xlabel=f"{'xyz'[a]} (mm)", ylabel=f"{'xyz'[b]} (mm)")
        panel.set_aspect("equal", adjustable="datalim")
    panels["above"].legend()
    panels["error"].plot(time, samples["error"] * 1000, color="C3")
    panels["error"].set(xlabel="time (s)", ylabel="error (mm)", ylim=(0, None))
    panels["objective"].plot(time, samples["objective"])
    panels["objective"].set(xlabel="time (s)", ylabel="objective", ylim=(0, None))
    image = io.BytesIO()
    figure.savefig(image, format=file.suffix[1:].lower())
    write_atomically(file, image.getvalue())
