"""The messages of protocol 1, key for key, and the fields of `messages.py` that they fill.

Released versions of limbcast read these keys, so they must never change: a protocol 1 peer drops
any message with a key that it does not know. Fields that were added later are not listed, and so
never reach such a peer.

`Key("seq", "sequence")` says that the key `seq` on the wire is the field `sequence`. A plain string
is a key with the same name in both. `schema.py` does the converting.
"""

from limbcast_shared.protocol.capabilities import Capability
from limbcast_shared.protocol.description import LIMB_VERSION_1
from limbcast_shared.protocol.messages import LimbReport
from limbcast_shared.protocol.schema import Fields, Key, Schema

# A protocol 1 slave lists no capabilities or drivers in its hello. It is assumed to have these.
_CAPABILITIES = (Capability.ARMS, Capability.TRACKING)
_DRIVERS = ("dynamixel", "katana", "virtual")

_MASTER_SESSION = Key("run", "master_session")
_TRACKING_REQUEST = Schema(
    "id", Key("steering", "options", Schema("task", "objective", "open_loop")), "until"
)
_SEGMENT = Schema(
    "space",
    "start",
    "step",
    Key("planned", "planned_count"),
    "targets",
    Key("control", "tracking", _TRACKING_REQUEST),
)
_MOTION = Key("motion", "motion", _SEGMENT)
_REQUEST_STATUS = Schema(
    "id", "done", "refusal", Key("samples", "samples", Schema("time", "goal", "joints"))
)
_LIMB_REPORT = Schema(
    "limb",
    "joints",
    "goal",
    Key("spent", "expired_epoch"),
    "fault",
    Key("servos", "servos", Schema("id", "load", "voltage", "temperature")),
    "following",
    "limp",
    "retreating",
    "needs_homing",
    "zone",
    Key("tool", "tool", Schema("grip", "goal", "holding", "sensors")),
    Key("answer", "request_status", _REQUEST_STATUS),
)

SCHEMAS = {
    "hello": Schema(
        "session",
        "limbs",
        implied={"capabilities": lambda _: _CAPABILITIES, "drivers": lambda _: _DRIVERS},
    ),
    "welcome": Schema(_MASTER_SESSION, "epoch", Key("limbs", "limbs", LIMB_VERSION_1)),
    "rejection": Schema("kind", "reason"),
    "ping": Schema("session", "sent"),
    "pong": Schema(_MASTER_SESSION, "sent", "time", Key("known", "registered")),
    "frame": Schema(
        _MASTER_SESSION,
        Key("seq", "sequence"),
        "limb",
        "epoch",
        "mode",
        _MOTION,
        Key("proposal", "proposal", Schema("id", "start", "end", _MOTION)),
        Key("homing", "homing", Schema("id", "until")),
    ),
    "telemetry": Schema(
        "session", "time", "round_trip", "late_ticks", Key("limbs", "limbs", _LIMB_REPORT)
    ),
    "command": Schema("client", "id", "name", "args", _MASTER_SESSION, Key("seen", "master_time")),
    "reply": Schema("id", _MASTER_SESSION, "time", "result", "error", "reason"),
}
"""The schema of each type of message, by the type's name on the wire."""


def describe_report(report: LimbReport) -> Fields:
    """Give a report with its protocol 1 keys, which `status`, the journal and recordings keep."""
    fields = _LIMB_REPORT.dump(report)
    del fields["spent"], fields["answer"]  # These concern only the master's planners.
    return fields
