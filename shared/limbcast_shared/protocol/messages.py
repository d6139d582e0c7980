"""Everything that the master, its slaves and its clients say to each other.

The fields here are those of the newest protocol on the wire, which docs/protocol.md describes.
`version_1.py` converts them for older peers. Units are metres, radians and seconds.

The library pydantic checks each message against its annotations, so `Field(max_length=...)` and the
like are limits on what a peer may send. A `Frame` here is a message, and not a coordinate frame.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field

from limbcast_shared.errors import LimbcastError
from limbcast_shared.model.robot import MAX_JOINTS, MAX_LIMBS, Limb
from limbcast_shared.model.tracking import ObjectiveName, TrackingTask
from limbcast_shared.validation import Name, Positive, Value, Vector

Count = Annotated[int, Field(ge=0)]
Text = Annotated[str, Field(max_length=4000)]
Joints = Annotated[tuple[float, ...], Field(max_length=MAX_JOINTS)]
Space = Literal["point", "pose", "joints"]
"""What a target is: a global position, a global position and quaternion, or joint positions."""
TouchdownState = Literal["searching", "landed", "no-ground"]
"""A foot is on its way down, stands on the ground, or has gone as deep as it can, respectively."""
_Share = Annotated[float, Field(ge=-1, le=1)]
_Length = Annotated[float, Field(ge=0, le=10)]

LINK_TIMEOUT = 0.45
"""The seconds of silence after which the master or a slave assumes that the other is gone."""
MAX_REASON_LENGTH = 2000
"""The characters to which an error's message is cut, since it may quote bad input."""
MAX_IMU_SAMPLES = 32
"""The most samples of an inertial measurement unit in one report."""

_DETAIL_TYPES = {"limb": str, "joint": str, "value": int | float, "limit": int | float}


def _known_details(details: dict[str, Any]) -> dict[str, Any]:
    """Drop every entry whose key or type is not in `_DETAIL_TYPES`."""
    return {key: x for key, x in details.items() if isinstance(x, _DETAIL_TYPES.get(key, ()))}


ErrorDetails = Annotated[dict[str, Any], AfterValidator(_known_details)]
"""The `details` of a `LimbcastError`: any of `limb`, `joint`, `value` and `limit`."""


class Message(Value):
    """The base of messages and their parts. Unknown fields are ignored, as a peer may be newer."""

    model_config = ConfigDict(extra="ignore")


# Joining a master, and keeping its time.


class Hello(Message):
    """A slave asks to serve some limbs. It repeats this until it is welcomed."""

    session: Name
    """A random name that the slave's process chose at its start, so that a restart shows."""
    limbs: Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_LIMBS)]
    capabilities: Annotated[tuple[Name, ...], Field(max_length=256)] = ()
    """The value of each `Capability` that it has. A newer slave may list unknown ones."""
    drivers: Annotated[tuple[Text, ...], Field(max_length=256)] = ()
    """The device families that are installed on its machine."""


class Welcome(Message):
    """The master accepts a slave, and describes its limbs."""

    master_session: Name
    """A random name that the master's process chose at its start, so that a restart shows."""
    epoch: Count
    """The epoch that is already under way. The slave follows only frames with a higher one."""
    limbs: Annotated[tuple[Limb, ...], Field(max_length=MAX_LIMBS)]


class Rejection(Message):
    """The answer to a `Hello` that cannot be accepted, or to an unknown protocol version."""

    kind: Name
    """The `kind` of a `LimbcastError`, or "version" for an unknown protocol version."""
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
    """Whether the controller ignores the measured joints, and assumes that they obey its goals."""


class TrackingRequest(Message):
    """Asks the slave's controller to follow a segment's poses, finding the joints at each tick."""

    id: Count
    """Identifies the request. The slave repeats it in its `RequestStatus`."""
    options: TrackingOptions
    until: float | None = None
    """From this time on the master's clock the arm brakes, even if it has not caught up."""


class Touchdown(Message):
    """Asks the slave to lower a foot below its target points, until it meets the ground.

    The foot goes to its target plus `direction` times a *depth*, which starts at zero. Once the
    foot has landed, the depth stays as it is for as long as frames carry this request.
    """

    id: Count
    """Identifies the request. The slave repeats it in its `FootReport`."""
    start: float
    """When the foot sets off, on the master's clock."""
    direction: tuple[_Share, _Share, _Share]
    """The foot's travel for each unit of depth, in the global frame."""
    speed: Annotated[float, Field(gt=0, le=1)]
    """How fast the depth grows (m/s)."""
    max_depth: _Length
    """The foot waits at this depth if it has found no ground. A later frame may allow more."""
    threshold: Positive | None = None
    """The load (N) that counts as ground. With None, only the foot's switch counts."""
    preload: _Length = 0.0
    """How far below the ground the foot's goal ends, so that the leg takes up weight."""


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
    """Little-endian doubles, one target after another. On a limb with a tool, each target has one
    more number at its end: the grip, from 0 (open) to 1 (closed)."""
    tracking: TrackingRequest | None = None
    touchdown: Touchdown | None = None


class Proposal(Message):
    """Asks a slave to check a whole move of an arm against its limits, without moving.

    The arm moves only later, when frames carry the move as their `motion`.
    """

    id: Count
    """Identifies the request. The slave repeats it in its `RequestStatus`."""
    start: Joints
    """The joint positions at which the move begins."""
    end: Joints
    """The joint positions at which it must end."""
    motion: Segment


class HomingRequest(Message):
    """Asks an arm with incremental encoders to find its mechanical stops, and so its position."""

    id: Count
    """Identifies the request. The slave repeats it in its `RequestStatus`."""
    until: float
    """When the request lapses, on the master's clock. Each frame moves this later, so homing stops
    if the frames cease."""


class Frame(Message):
    """All that the master wants of one limb. The newest frame replaces all before it."""

    master_session: Name
    sequence: Count
    """Rises with each round of frames, so that a slave can ignore an older frame."""
    limb: Name
    epoch: Count
    """Rises each time that motion begins anew from measured positions."""
    mode: Literal["hold", "follow", "limp"]
    """The limb is to keep its goal, to play `motion`, or to switch its torque off, respectively."""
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
    """A slave's progress with a `Proposal`, a `HomingRequest` or a `TrackingRequest`."""

    id: Count
    """The request's `id`. By sending it, the slave confirms that it has heard the request."""
    done: bool = False
    """Whether the slave has finished with the request."""
    refusal: Text | None = None
    """Why the slave has refused the request or given it up, if it has."""
    refusal_details: ErrorDetails | None = None
    samples: Annotated[tuple[TrackingSample, ...], Field(max_length=64)] = ()
    """The last few ticks, while the arm is tracking."""


class ServoHealth(Message):
    """The readings of one servo that change slowly. Those that it does not report are None."""

    id: int
    """The servo's address on its bus."""
    load: float | None = None
    """Its effort, as a signed fraction of full drive."""
    voltage: float | None = None
    """Its supply, in volts."""
    temperature: float | None = None
    """In degrees Celsius."""


class ToolReport(Message):
    """The state of an arm's fingers or suction cup."""

    grip: float
    """The measured position, from 0 (open) to 1 (closed)."""
    goal: float | None = None
    """The grip that its servo is being sent, if any."""
    holding: bool | None = None
    """Whether it holds an object, or None if the tool cannot tell."""
    sensors: Annotated[tuple[Count, ...], Field(max_length=64)] = ()
    """The raw readings of its sensors, if it has any."""


class FootReport(Message):
    """What a leg feels, and how far it has come with a `Touchdown`."""

    deflection: Vector | None = None
    """How far the foot is pushed from where it would be in free air, in the global frame. It is
    None without fresh joint positions."""
    load: float | None = None
    """The upward force (N) that explains the deflection. It is None when that is."""
    touchdown: Count | None = None
    """The `id` of the request that `state` and `depth` belong to."""
    state: TouchdownState = "searching"
    depth: float = 0.0


class ImuSample(Message):
    """One measurement of the inertial measurement unit, along the axes of the body frame."""

    time: float
    """When it was read, on the master's clock. The chip's own filter adds a delay to that."""
    acceleration: Vector
    """What an accelerometer feels (m/s²). On a level body at rest, that is 9.81 upwards."""
    angular_velocity: Vector
    """In rad/s."""
    orientation: tuple[float, float, float, float] | None = None
    """The rotation `world_from_body` as a quaternion (w, x, y, z), if the chip works it out. The
    world's z axis is up. Its x axis points wherever the chip has chosen."""


class LimbReport(Message):
    """The state of one limb, as its slave sees it."""

    limb: Name
    joints: Joints | None = None
    """The measured joint positions, or None until every servo has answered."""
    goal: Joints | None = None
    """The joint positions that the servos are sent, or None while they are sent none."""
    expired_epoch: Count = 0
    """The last epoch that this limb has dropped out of, as by stopping by itself. It follows only
    frames with a higher epoch."""
    fault: Text | None = None
    """What is wrong with the limb, for as long as the cause lasts."""
    fault_details: ErrorDetails | None = None
    servos: Annotated[tuple[ServoHealth, ...], Field(max_length=2 * MAX_JOINTS)] = ()
    supply_current: float | None = None
    """What all servos on the limb's controller draw together, in amperes, if that is measured."""
    following: bool = False
    """Whether the limb is under torque, and plays a frame's motion."""
    limp: bool = False
    """Whether its torque has been switched off on request."""
    retreating: bool = False
    """Whether it is backing off from a collision by itself."""
    needs_homing: bool = False
    """Whether its position is unknown until a `HomingRequest` has been carried out."""
    zone: Text | None = None
    """Names a link that is measured inside a forbidden zone."""
    tool: ToolReport | None = None
    request_status: RequestStatus | None = None
    foot: FootReport | None = None
    """Every leg under torque has one, if its slave has the capability `touchdown`."""
    foot_switch: bool | None = None
    """Whether the switch in a leg's foot is pressed, or None without a fresh reading of one."""
    imu: Annotated[tuple[ImuSample, ...], Field(max_length=MAX_IMU_SAMPLES)] = ()
    """The samples since the last report, the oldest first, if the IMU hangs on this limb."""
    sensor_faults: Annotated[dict[Name, Text], Field(max_length=16)] = {}
    """What is wrong with each of the limb's sensors that has failed, by the sensor's name."""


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

    Its `master_session` and `master_time` quote the `master_session` and `time` of a recent
    `Reply`. The master refuses a command that moves the robot if that reply is over a second old,
    so that a delayed command cannot act late.
    """

    client: Name
    """A random name that the client chose for itself."""
    id: Count
    """Rises with each command of this client."""
    name: Name
    """What to do, such as "status" or "move"."""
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
    """The `kind` of the `LimbcastError`, if the command failed. `reason` is then its message."""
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
    """The `status`, and any new `events`. docs/protocol.md lists the keys."""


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
