"""Everything that master, slaves and clients say to each other. See docs/protocol.md."""

from typing import Annotated, Any, Literal

from pydantic import Field

from limbcast_shared.model.robot import MAX_JOINTS, MAX_LIMBS, Limb
from limbcast_shared.values import Name, Positive, Value

Count = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(max_length=4000)]
Joints = Annotated[tuple[float, ...], Field(max_length=MAX_JOINTS)]
Space = Literal["point", "pose", "joints"]
Task = Literal["position", "level", "pose"]
ObjectiveName = Literal["leyko", "nelson-khosla", "product", "manipulability", "mid-range"]

LINK_TIMEOUT = 0.45
"""Seconds of silence after which either side takes the other for gone."""


class Hello(Value):
    """Slave to master, repeated until it is welcomed."""

    session: Name
    """Drawn anew by each slave process."""
    limbs: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_LIMBS)]


class Welcome(Value):
    run: Name
    """Drawn anew by each master process."""
    epoch: Count
    """Under way already, so the newcomer must not join it."""
    limbs: Annotated[tuple[Limb, ...], Field(max_length=MAX_LIMBS)]


class Rejection(Value):
    """The answer to a wrong `Hello` or to another protocol version."""

    kind: Name
    reason: Text


class Ping(Value):
    session: Name
    sent: float
    """On the slave's clock."""


class Pong(Value):
    run: Name
    sent: float
    time: float
    """On the master's clock."""
    known: bool
    """False asks for a new `Hello`."""


class Steering(Value):
    """How an arm's own controller is to track poses."""

    task: Task
    """What counts: the place alone, also the way that the tool points, or the whole pose."""
    objective: ObjectiveName = "leyko"
    open_loop: bool = False


class Control(Value):
    """Hands a run of poses to the slave's controller, which finds the joints as it goes."""

    id: Count
    steering: Steering
    until: float | None = None
    """On the master's clock. From then on the arm brakes, even if it has not caught up."""


class Segment(Value):
    """Evenly spaced targets for one limb, which end in a safe stop."""

    space: Space
    start: float
    """When the first target is due, on the master's clock."""
    step: Positive
    planned: Count
    """How many targets come before the tail."""
    targets: bytes
    """Little-endian doubles, one target after another. With a tool, each ends in the grip."""
    control: Control | None = None


class Proposal(Value):
    """A whole move, for the slave to check. Nothing moves until frames carry it as a run."""

    id: Count
    start: Joints
    end: Joints
    motion: Segment


class Homing(Value):
    id: Count
    until: float
    """On the master's clock. Each frame puts it off, so homing ends when frames do."""


class Sample(Value):
    """One tick of tracking."""

    time: float
    goal: Joints
    joints: Joints


class Answer(Value):
    """To a proposal, a homing or a control: heard, and later done."""

    id: Count
    done: bool = False
    refusal: Text | None = None
    samples: Annotated[tuple[Sample, ...], Field(max_length=64)] = ()
    """The last few ticks under a control."""


class Frame(Value):
    """The master's whole word to one limb. The newest replaces all before it."""

    run: Name
    seq: Count
    limb: Name
    epoch: Count
    """Counts the times that motion began anew from measured positions."""
    mode: Literal["hold", "follow", "limp"]
    motion: Segment | None = None
    proposal: Proposal | None = None
    homing: Homing | None = None


class ServoHealth(Value):
    """One servo's slow readings."""

    id: int
    load: float | None = None
    """A signed fraction of full drive."""
    voltage: float | None = None
    temperature: float | None = None


class ToolReport(Value):
    grip: float
    """Measured, from 0 (open) to 1 (closed)."""
    goal: float | None = None
    holding: bool | None = None
    """None if the tool cannot tell."""
    sensors: Annotated[tuple[Count, ...], Field(max_length=64)] = ()


class LimbReport(Value):
    limb: Name
    joints: Joints | None = None
    """Measured; None until every servo has answered."""
    goal: Joints | None = None
    """None while the slave sends it none."""
    spent: Count = 0
    """The last epoch that this limb has dropped out of."""
    fault: Text | None = None
    servos: Annotated[tuple[ServoHealth, ...], Field(max_length=2 * MAX_JOINTS)] = ()
    following: bool = False
    limp: bool = False
    """Its torque has been switched off on request."""
    retreating: bool = False
    """It is backing off from a collision by itself."""
    needs_homing: bool = False
    zone: Text | None = None
    """Names a link that is measured inside a forbidden zone."""
    tool: ToolReport | None = None
    answer: Answer | None = None


class Telemetry(Value):
    """Slave to master; also the slave's heartbeat."""

    session: Name
    time: float
    """When it was measured, on the master's clock."""
    round_trip: float
    late_ticks: Count
    limbs: Annotated[tuple[LimbReport, ...], Field(max_length=MAX_LIMBS)]


class Command(Value):
    """Client to master. `run` and `seen` echo a recent `Reply` to prove that it is fresh."""

    client: Name
    id: Count
    name: Name
    args: dict[str, Any] = Field(default_factory=dict)
    run: str = ""
    seen: float = 0.0


class Reply(Value):
    id: Count
    run: Name
    time: float
    result: dict[str, Any] = Field(default_factory=dict)
    error: Name | None = None
    reason: Text = ""


TYPES: dict[str, type[Value]] = {
    cls.__name__.lower(): cls
    for cls in (Hello, Welcome, Rejection, Ping, Pong, Frame, Telemetry, Command, Reply)
}
