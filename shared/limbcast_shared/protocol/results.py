"""The dictionaries that the Python API returns, with the meaning and the unit of each key.

They are plain dictionaries at run time. These types only tell readers, editors and type checkers
what is in them. A later version may add keys. Positions are in the global coordinate frame, and a
joint's position is in radians, or in metres if the joint slides.
"""

from typing import Any, Literal, NotRequired, TypedDict

GAP = {"kind": "gap", "cause": "the recorder fell behind, and missed some of what came before"}
"""If a reader has missed some of `State.events`, it gets a "fault" event with this content."""


class ServoStatus(TypedDict):
    """One servo's slow readings. Each is None if the servo does not report it.

    Attributes:
        id: The servo's address on its bus.
        load: Its effort, as a signed share of full drive.
        voltage: Its supply (V).
        temperature: Its temperature (°C).
    """

    id: int
    load: float | None
    voltage: float | None
    temperature: float | None


class ToolStatus(TypedDict):
    """The fingers or the suction cup of an arm.

    Attributes:
        grip: The measured position, from 0 (open) to 1 (closed).
        goal: The position that it is being sent, if any.
        holding: Whether it holds something, or None if it cannot tell.
        sensors: The raw readings of its sensors, if it has any.
    """

    grip: float
    goal: float | None
    holding: bool | None
    sensors: list[int]


class LimbStatus(TypedDict):
    """What the master knows of one limb.

    Attributes:
        link: Whether the limb's slave has never joined, is reporting, or has fallen silent.
        slave: A random name for that slave's process.
        ready: Whether the limb can be moved now.
        round_trip: The time that a message takes to the slave and back (s).
        late_ticks: How many of the slave's control cycles have come late.
        joints: The measured joint positions, or None until every servo has answered.
        positions_assumed: Whether its servos report no position, so that `joints` is only where
            they were sent.
        supply_current: What all servos on its controller draw together (A), if that is measured.
        goal: The joint positions that the slave is sending, if it is sending any.
        fault: What the slave says is wrong with the limb.
        servos: The readings of each servo.
        limp: Whether its torque has been switched off on request.
        needs_homing: Whether it needs `calibrate` before it can move.
        zone: Names a link that is measured inside a forbidden zone.
        tool: The state of its tool, if it has one.
    """

    link: Literal["missing", "up", "lost"]
    slave: str | None
    ready: bool
    round_trip: float | None
    late_ticks: int
    joints: list[float] | None
    positions_assumed: bool
    supply_current: float | None
    goal: list[float] | None
    fault: str | None
    servos: list[ServoStatus]
    limp: bool
    needs_homing: bool
    zone: str | None
    tool: ToolStatus | None


class ImuStatus(TypedDict):
    """The newest sample of an inertial measurement unit, along the axes of the body.

    Attributes:
        time: When it was read (s), on the master's clock.
        acceleration: What the accelerometer feels (m/s²). At rest that is 9.81, upwards.
        angular_velocity: In rad/s.
        orientation: The quaternion (w, x, y, z) from the body to the world, if the chip has one.
    """

    time: float
    acceleration: list[float]
    angular_velocity: list[float]
    orientation: list[float] | None


class SensorStatus(TypedDict):
    """One sensor in a `Status`. It has either `pressed` or `imu`, which is None without a reading.

    Attributes:
        model: Its type, as in the robot file.
        fault: What is wrong with it.
        pressed: Whether a foot switch is pressed.
        imu: What an inertial measurement unit reads.
    """

    model: str
    fault: str | None
    pressed: NotRequired[bool | None]
    imu: NotRequired[ImuStatus | None]


class Status(TypedDict):
    """What `Robot.status` returns.

    Attributes:
        robot: The robot's name.
        state: What it is doing, such as "idle", "standing", "walking", "moving" or "holding".
            It is "estop" or "fault" until `resume`. On a robot with legs, it is their state.
        fault: Why the state is "estop" or "fault".
        fault_details: Those of that error's `limb`, `joint`, `value` and `limit` that apply.
        bad_messages: How many messages the master has dropped.
        limbs: Each limb's `LimbStatus`, by its name.
        sensors: Each sensor's `SensorStatus`, by its name, if the robot has any.
        gait: The gait's name. This and the next seven keys are there if the robot has legs.
        velocity: The planned speed forward and to the left (m/s), and the turning rate (rad/s).
        period: The time of one gait cycle (s), or None if the robot is not walking.
        blending: Whether it is still changing over to the newest velocity, pose or gait.
        pose: The body's x, y, z (m) and roll, pitch, yaw (rad), as given to `Robot.pose`.
        odometry: Its x, y (m) and heading (rad), as `Robot.odometry` gives them.
        without: The legs that the robot walks without, because `resume` has left them out.
        notice: Why the master slowed or stopped the walk.
        arms: Each arm's own state, by its name. This and `task` are there if the robot has arms.
        task: The last task, or None: whether it is `running`, its `jobs` and `picks` as in a
            `TaskReport`, and its `floor`, `objects`, `bins` and `obstacles` where they are now.
    """

    robot: str
    state: str
    fault: str | None
    fault_details: dict[str, Any]
    bad_messages: int
    limbs: dict[str, LimbStatus]
    sensors: NotRequired[dict[str, SensorStatus]]
    gait: NotRequired[str]
    velocity: NotRequired[list[float]]
    period: NotRequired[float | None]
    blending: NotRequired[bool]
    pose: NotRequired[list[float]]
    odometry: NotRequired[list[float]]
    without: NotRequired[list[str]]
    notice: NotRequired[str | None]
    arms: NotRequired[dict[str, str]]
    task: NotRequired[dict[str, Any] | None]


class State(Status):
    """What `Robot.stream` yields: every key of a `Status`, and two more.

    Attributes:
        time: When the master sent it, on the master's clock (s).
        events: With `events=True`, all that has happened since the previous state, in order.
            Each event is a list of its kind, its time and a dictionary. The kinds are "command"
            (a client's), "report" (a limb's), "targets" (as broadcast) and "fault". If events
            were lost, a "fault" whose own `kind` is "gap" stands in their place.
    """

    time: float
    events: list[Any]


class RobotDescription(TypedDict):
    """What `Robot.describe` returns: the robot file, in SI units.

    Attributes:
        name: The robot's name.
        body: The chassis of a robot with legs, or None: its `size` (m) and `mass` (kg), the
            `lift` of a step (m), and the `friction` of the feet.
        limbs: For each limb, among others its `name`, `bus`, `servos`, `tool` and `joints`. A
            joint has a `name`, the limits `lower` and `upper`, a `speed` and an `acceleration`.
    """

    name: str
    body: dict[str, Any] | None
    limbs: list[dict[str, Any]]


class MoveResult(TypedDict):
    """What `Robot.move` returns.

    Attributes:
        joints: The measured joint positions at the end.
        xyz: The tool's position that follows from them (m).
        miss: How far that is from the goal (m).
        branch: The solution of the inverse kinematics that it ended in, such as "facing-above".
        seconds: How long the motion was planned to take.
    """

    joints: list[float]
    xyz: list[float]
    miss: float
    branch: str
    seconds: float


class JobReport(TypedDict):
    """What has become of one job of a task.

    Attributes:
        job: The job's title.
        limbs: The arms that it was given to.
        status: "waiting" or "running" at first, and then "done" or the way in which it failed.
        reason: Why it is not done.
        grips: How often an arm has closed its tool for it.
    """

    job: str
    limbs: list[str]
    status: str
    reason: str | None
    grips: int


class TaskReport(TypedDict):
    """What `Robot.run`, `Handle.wait` and `Handle.report` return.

    Attributes:
        jobs: A `JobReport` for each job, in the order in which they were added.
        stopped: Whether a stop or a fault ended the task.
        seconds: How long it has taken.
        planned_seconds: How long it was planned to take.
        schedule: The planned steps. Each has its `start` and `end` (s), its `limbs`, the kind of
            `step`, and the title of its `job`.
        picks: The planned grasps. Each has its `object` and `limb`, the point of `contact` (m),
            and the direction of `approach`.
    """

    jobs: list[JobReport]
    stopped: bool
    seconds: float
    planned_seconds: float
    schedule: list[dict[str, Any]]
    picks: list[dict[str, Any]]


class TrackingReport(TypedDict):
    """What `Robot.track` and `Stream.report` return.

    Attributes:
        task: What was tracked: "position", "level" or "pose".
        objective: The measure that the arm's spare joints were used to raise, such as "leyko".
        open_loop: Whether the measured joints were ignored.
        seconds: The time that the report covers.
        max_error: The tool's largest distance from where it should have been (m).
        rms_error: The root mean square of that distance (m).
        final_error: That distance at the end (m).
        max_angle_error: The largest error in the part of the orientation that was tracked (rad).
        off_path_share: The share of the time in which the tool was over 1 mm off.
        min_manipulability: The least manipulability, which is zero at a singularity.
        mean_manipulability: Its mean.
        min_objective: The objective's least value.
        limit_distance: How near any joint came to one of its limits (rad or m).
        limit_joint: That joint's name.
        speed_share: The largest share of a joint's speed limit that was used.
        acceleration_share: The largest share of a joint's acceleration limit that was used.
        missed_ticks: For how many of the slave's control cycles there is no sample.
        samples: numpy arrays with a row for each control cycle: `time` (s), the tool's `wanted` and
            `actual` position (m), `joints`, `error` (m), `manipulability` and `objective`.
    """

    task: str
    objective: str
    open_loop: bool
    seconds: float
    max_error: float
    rms_error: float
    final_error: float
    max_angle_error: float
    off_path_share: float
    min_manipulability: float
    mean_manipulability: float
    min_objective: float
    limit_distance: float
    limit_joint: str
    speed_share: float
    acceleration_share: float
    missed_ticks: int
    samples: dict[str, Any]


class Measurement(TypedDict):
    """What `robot.sim.measure` returns: the true state of the simulated world.

    Attributes:
        physics: Whether the physics engine MuJoCo is simulating. The keys after `joints` are there
            only if it is.
        time: The simulator's clock (s).
        joints: Each limb's joint positions, by its name.
        position: Where the chassis is in the world (m). This and the next six keys are there if
            the robot has legs.
        heading: The direction that it faces (rad).
        tilt: Its angle from the level (rad).
        feet_down: The legs whose feet touch the floor.
        energy: What the servos have used since the start (J).
        max_tilt: The largest tilt since the last reset (rad).
        min_margin: The least distance (m) of the centre of mass inside the polygon of the feet on
            the floor, since the last reset. It is None if at some time under two feet were down.
        objects: Each object's `position` (m) and `quaternion`, the arms that it is `held_by`, and
            the `bin` that it is in. This and the next two keys are there if the robot has arms.
        bins: The mass in each bin (kg).
        arm_contacts: The pairs of arms that have touched since the last reset.
    """

    physics: bool
    time: float
    joints: dict[str, list[float]]
    position: NotRequired[list[float]]
    heading: NotRequired[float]
    tilt: NotRequired[float]
    feet_down: NotRequired[list[str]]
    energy: NotRequired[float]
    max_tilt: NotRequired[float]
    min_margin: NotRequired[float | None]
    objects: NotRequired[dict[str, dict[str, Any]]]
    bins: NotRequired[dict[str, float]]
    arm_contacts: NotRequired[list[list[str]]]
