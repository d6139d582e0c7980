"""The table of limbs in the page's panel."""

from collections.abc import Callable, Iterable
from html import escape

from limbcast.apps.recording.records import Snapshot
from limbcast_shared.model.robot import RobotModel

_GOOD, _BAD = "#12805c", "#b42318"


def health_html(model: RobotModel, snapshot: Snapshot) -> str:
    rows = ["<tr style='color:#7b8794'><td>limb<td>link<td>ms<td>V<td>°C"]
    for name in model.limb_names:
        link, report = snapshot.link(name), snapshot.telemetry.get(name, {})
        trouble = report.get("fault") or report.get("zone")
        if report.get("needs_homing"):
            trouble = trouble or "not calibrated"
        servos = report.get("servos", ()) if link == "up" else ()
        trip = report.get("round_trip") if link == "up" else None
        cells = [
            escape(name),
            f"<span style='color:{_GOOD if link == 'up' else _BAD}'>● {escape(link)}</span>",
            "–" if trip is None else f"{trip * 1000:.1f}",
            _extreme(min, (servo.get("voltage") for servo in servos), 1),
            _extreme(max, (servo.get("temperature") for servo in servos), 0),
        ]
        rows.append("<tr>" + "".join(f"<td>{cell}" for cell in cells))
        if trouble:
            rows.append(f"<tr><td colspan=5 style='color:{_BAD}'>{escape(trouble)}")
    style = "width:100%;font-size:12px;line-height:1.5;font-variant-numeric:tabular-nums"
    return f"<div style='padding:0 10px 6px'><table style='{style}'>{''.join(rows)}</table></div>"


def _extreme(
    pick: Callable[[list[float]], float], values: Iterable[float | None], digits: int
) -> str:
    known = [value for value in values if value is not None]
    return f"{pick(known):.{digits}f}" if known else "–"
