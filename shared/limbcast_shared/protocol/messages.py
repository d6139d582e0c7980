"""Everything that the master, its slaves and its clients say to each other.

The fields here are those of the newest protocol on the wire, which docs/protocol.md describes.
`version_1.py` converts them for older peers. Units are metres, radians and seconds.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field

from limbcast_shared.errors import LimbcastError
from limbcast_shared.model.robot import MAX_JOINTS, MAX_LIMBS, Limb
from limbcast_shared.model.tracking import ObjectiveName, TrackingTask
from limbcast_shared.values import Name, Positive, Value

Count = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(max_length=4000)]
Joints = Annotated[tuple[float, ...], Field(max_length=MAX_JOINTS)]
Space = Literal["point", "pose", "joints"]
"""What a target is: a global position, a global position and quaternion, or joint positions."""

LINK_TIMEOUT = 0.45
"""The seconds of silence after which the master or a slave takes the other for gone."""
MAX_REASON_LENGTH = 2000
"""The characters to which an error's message is cut, since it may quote bad input."""

_DETAIL_TYPES = {"limb": str, "joint": str, "value": int | float, "limit": int | float}


def _known_details(details: dict[str, Any]) -> dict[str, Any]:
    return {key: x for key, x in details.items() if isinstance(x, _DETAIL_TYPES.get(key, ()))}


ErrorDetails = Annotated[dict[str, Any], AfterValidator(_known_details)]
"""The `details` of an error. Only what an error takes as keyword arguments is kept."""


class Message(Value):
    """The base of messages and their parts. Unknown fields are ignored, as a peer may be newer."""

    model_config = ConfigDict(extra="ignore")


# Joining a master, and keeping its time.


class Hello(Message):
    """A slave asks to serve some limbs. It repeats this until it is welcomed."""

    session: Name
    """A random name that each slave process draws anew."""
    limbs: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_LIMBS)]
    capabilities: Annotated[tuple[Name, ...], Field(max_length=256)] = ()
    """What it can do, by the values of `Capability`. A newer slave may list others."""
    drivers: Annotated[tuple[Text, ...], Field(max_length=256)] = ()
    """The device families that are installed on its machine."""


class Welcome(Message):
    """The master accepts a slave, and describes its limbs."""

    master_session: Name
    """A random name that each master process draws anew."""
    epoch: Count
    """The epoch that is already under way. The slave follows only frames with a higher one."""
    limbs: Annotated[tuple[Limb, ...], Field(max_length=MAX_LIMBS)]


class Rejection(Message):
    """The answer to a `Hello` that cannot be accepted, or to an unknown protocol version."""

    kind: Name
    """The kind of an error, or "version"."""
    reason: Text


class Ping(Message):
    """A slave asks for the master's time."""

    session: Name
    sent: float
    """When it was sent, on the slave's clock."""


class Pong(Message):
    """The master answers a `Ping`."""

    master_session: Name
    sent: float
    """The value from the `Ping`."""
    time: float
    """When the `Ping` was answered, on the master's clock."""
    registered: bool
    """Whether the master knows this slave. If not, the slave sends a new `Hello`."""


# From the master to each limb.


class TrackingOptions(Message):
    """How an arm's own controller is to track poses."""

    task: TrackingTask
    objective: ObjectiveName = "leyko"
    open_loop: bool = False


class TrackingRequest(Message):
    """Hands a segment's poses to the slave's controller, which finds the joints as it goes."""

    id: Count
    options: TrackingOptions
    until: float | None = None
    """From this time on the master's clock the arm brakes, even if it has not caught up."""


class Segment(Message):
    """Targets for one limb that are evenly spaced in time, and end in a safe stop."""

    space: Space
    start: float
    """When the first target is due, on the master's clock."""
    step: Positive
    """The seconds from one target to the next."""
    planned_count: Count
    """How many targets belong to the plan. The others are the tail, which brakes."""
    targets: bytes
    """Little-endian doubles, one target after another. With a tool, each ends in the grip."""
    tracking: TrackingRequest | None = None


class Proposal(Message):
    """A whole move for the slave to check. Nothing moves until frames carry it as their motion."""

    id: Count
    start: Joints
    end: Joints
    motion: Segment


class HomingRequest(Message):
    """Asks an arm with incremental encoders to find its mechanical stops."""

    id: Count
    until: float
    """A time on the master's clock. Each frame puts it off, so homing ends when frames do."""


class Frame(Message):
    """All that the master wants of one limb. The newest frame replaces all before it."""

    master_session: Name
    sequence: Count
    limb: Name
    epoch: Count
    """Rises each time that motion begins anew from measured positions."""
    mode: Literal["hold", "follow", "limp"]
    motion: Segment | None = None
    proposal: Proposal | None = None
    homing: HomingRequest | None = None


# From each slave to the master.


class TrackingSample(Message):
    """An arm's goal and its measured joints at one tick of tracking."""

    time: float
    goal: Joints
    joints: Joints


class RequestStatus(Message):
    """A slave confirms a proposal, a homing request or a tracking request, and later its end."""

    id: Count
    done: bool = False
    refusal: Text | None = None
    refusal_details: ErrorDetails | None = None
    samples: Annotated[tuple[TrackingSample, ...], Field(max_length=64)] = ()
    """The last few ticks, while the arm is tracking."""


class ServoHealth(Message):
    """The readings of one servo that change slowly."""

    id: int
    load: float | None = None
    """A signed fraction of full drive."""
    voltage: float | None = None
    temperature: float | None = None
    """In degrees Celsius."""


class ToolReport(Message):
    """The state of an arm's fingers or suction cup."""

    grip: float
    """The measured position, from 0 (open) to 1 (closed)."""
    goal: float | None = None
    holding: bool | None = None
    """Whether it holds an object, or None if the tool cannot tell."""
    sensors: Annotated[tuple[Count, ...], Field(max_length=64)] = ()


class LimbReport(Message):
    """The state of one limb, as its slave sees it."""

    limb: Name
    joints: Joints | None = None
    """The measured joint positions, or None until every servo has answered."""
    goal: Joints | None = None
    """The joint positions that the servos are sent, or None while they are sent none."""
    expired_epoch: Count = 0
    """The last epoch that this limb has dropped out of. It follows no more frames of that one."""
    fault: Text | None = None
    fault_details: ErrorDetails | None = None
    servos: Annotated[tuple[ServoHealth, ...], Field(max_length=2 * MAX_JOINTS)] = ()
    following: bool = False
    """It is under torque, and plays a frame's motion."""
    limp: bool = False
    """Its torque has been switched off on request."""
    retreating: bool = False
    """It is backing off from a collision by itself."""
    needs_homing: bool = False
    zone: Text | None = None
    """Names a link that is measured inside a forbidden zone."""
    tool: ToolReport | None = None
    request_status: RequestStatus | None = None


class Telemetry(Message):
    """A slave reports on all its limbs. This is also the slave's heartbeat."""

    session: Name
    time: float
    """When it was measured, on the master's clock."""
    round_trip: float
    """The seconds that a ping takes there and back."""
    late_ticks: Count
    """How many ticks the slave has missed while it was following frames."""
    limbs: Annotated[tuple[LimbReport, ...], Field(max_length=MAX_LIMBS)]


# Between clients and the master, or the simulator.


class Command(Message):
    """A client's request.

    Its `master_session` and `master_time` echo a recent `Reply`, to prove that it is fresh.
    """

    client: Name
    """A random name that each client draws anew."""
    id: Count
    name: Name
    args: dict[str, Any] = Field(default_factory=dict)
    master_session: str = ""
    master_time: float = 0.0


class Reply(Message):
    """The answer to the `Command` with the same `id`: a result, or an error and its reason."""

    id: Count
    master_session: Name
    time: float
    """When the command was answered, on the master's clock."""
    result: dict[str, Any] = Field(default_factory=dict)
    error: Name | None = None
    """The kind of the error, if the command failed."""
    reason: Text = ""
    details: ErrorDetails = Field(default_factory=dict)

    @classmethod
    def of_error(
        cls, command: Command, error: LimbcastError, master_session: str, now: float
    ) -> Self:
        """Make the reply to a command that has failed, at the time `now` on the master's clock."""
        return cls(
            id=command.id,
            master_session=master_session,
            time=now,
            error=error.kind,
            reason=str(error)[:MAX_REASON_LENGTH],
            details=error.details,
        )


class StateUpdate(Message):
    """The robot's state, which the master pushes to a client that has subscribed to it."""

    subscription: Name
    """The name that the client gave its subscription."""
    master_session: Name
    time: float
    """When the state was taken, on the master's clock."""
    state: dict[str, Any]


TYPES: dict[str, type[Value]] = {
    cls.__name__.lower(): cls
    for cls in (
        Hello,
        Welcome,
        Rejection,
        Ping,
        Pong,
        Frame,
        Telemetry,
        Command,
        Reply,
        StateUpdate,
    )
}
"""Each type of message, by its name on the wire."""
