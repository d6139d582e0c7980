"""Sorting a tour's messages into variants, and storing them."""

import gzip

import msgpack

from release.harness import unpack


def variant(message):
    """Name a message's type and the optional parts that it has, as in "frame follow point"."""
    fields, parts = message.fields, []
    match message.kind:
        case "frame":
            motion, proposal = fields.get("motion") or {}, fields.get("proposal")
            parts = [fields["mode"], motion.get("space")]
            parts += present(motion, "control", "tracking") + present(fields, "homing")
            if proposal:
                parts += ["proposal", proposal["motion"]["space"]]
        case "telemetry":
            for report in fields["limbs"]:
                parts += present(report, "goal", "fault", "tool", "answer", "limp", "needs_homing")
                parts += present(report, "request_status")
                status = report.get("answer") or report.get("request_status") or {}
                parts += present(status, "samples")
        case "command":
            parts = [fields["name"]]
        case "reply":
            parts = [fields.get("error")]
        case "rejection":
            parts = [fields["kind"]]
    return " ".join(dict.fromkeys(filter(None, [message.kind, *parts])))


def present(fields, *names):
    return [name for name in names if fields.get(name)]


def one_of_each_variant(traffic):
    """Give the bytes of the first message of each variant, by the variant's name."""
    chosen = {}
    for _, data in traffic:
        chosen.setdefault(variant(unpack(data)), data)
    return chosen


def exchanges(traffic):
    """Yield each command's time (s) and bytes, with the bytes of its reply."""
    asked = None
    for time, data in traffic:
        kind = unpack(data).kind
        if kind == "command":
            asked = time, data
        elif kind == "reply":
            yield *asked, data


def save(path, content):
    path.write_bytes(gzip.compress(msgpack.packb(content), mtime=0))


def load(path):
    return msgpack.unpackb(gzip.decompress(path.read_bytes()))
