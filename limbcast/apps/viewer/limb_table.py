"""The table of limbs on the viewer's page.

Each row shows whether the limb's slave is connected (its "link"), the network's round-trip time,
and its servos' voltage and temperature. A red line below the row names a fault, a forbidden zone
that the limb is in, or that it has to be homed.
"""

from html import escape

from limbcast_shared.devices.registry import family_of
from limbcast_shared.errors import BadInput
from limbcast_shared.files.recording.records import Snapshot
from limbcast_shared.model.robot import Limb, RobotModel

_GREEN, _RED = "#12805c", "#b42318"
_UNKNOWN = "–"
_TABLE_STYLE = "width:100%;font-size:12px;line-height:1.5;font-variant-numeric:tabular-nums"


def limb_table_html(robot: RobotModel, snapshot: Snapshot) -> str:
    """Give the table as HTML, with each limb's lowest voltage and highest temperature."""
    rows = "<tr style='color:#7b8794'><td>limb<td>link<td>ms<td>V<td>°C"
    for name in robot.limb_names:
        link, report = snapshot.link_state(name), snapshot.telemetry.get(name, {})
        readings = report if link == "up" else {}  # Those of a lost limb are out of date.
        servos = readings.get("servos", ())
        voltages = [servo["voltage"] for servo in servos if "voltage" in servo]
        temperatures = [servo["temperature"] for servo in servos if "temperature" in servo]
        cells = [
            escape(name),
            f"<span style='color:{_GREEN if link == 'up' else _RED}'>● {escape(link)}</span>",
            f"{readings['round_trip'] * 1000:.1f}" if "round_trip" in readings else _UNKNOWN,
            f"{min(voltages):.1f}" if voltages else _UNKNOWN,
            f"{max(temperatures):.0f}" if temperatures else _UNKNOWN,
        ]
        rows += "<tr>" + "".join(f"<td>{cell}" for cell in cells)
        calibration = "not calibrated" if report.get("needs_homing") else None
        if trouble := report.get("fault") or report.get("zone") or calibration:
            rows += f"<tr><td colspan=5 style='color:{_RED}'>{escape(trouble)}"
    if assumed := [limb.name for limb in robot.limbs if _has_assumed_positions(limb)]:
        note = f"{', '.join(assumed)}: drawn as assumed, since the servos report no position"
        rows += f"<tr><td colspan=5>{escape(note)}"
    return f"<div style='padding:0 10px 6px'><table style='{_TABLE_STYLE}'>{rows}</table></div>"


def _has_assumed_positions(limb: Limb) -> bool:
    try:
        return not family_of(limb).measures_position
    except BadInput:  # The driver's package need not be installed where a robot is only watched.
        return False
