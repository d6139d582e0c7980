"""What happens in one run. All of it follows from the run's seed."""

import random
from dataclasses import dataclass
from enum import Enum

from campaign.faults import KINDS, FaultKind, Response
from campaign.odd_servos import OddServo, draw_odd_servos
from campaign.victims import FIRST_HOBBY_SEED, HOBBY_VICTIMS, VICTIMS, Victim

PAIR_SHARE = 0.4  # Of the runs, which have two faults.
LONGEST_GAP = 0.4  # Seconds from the first fault of a pair to the second.
JOINING_TIME = 0.5  # Seconds from switching on to the first command.
RESUMED_SHARE = 0.3  # Of the runs in which arms, or a walker that stands idle, have torque.
SHARED_SLAVE_SHARE = 0.3  # Of the runs of a robot with several lines.
SLOW_LINE_SHARE = 0.25
SLOW_START_SHARE = 0.5  # The same for runs that switch the torque on, where a slow line hurts most.
ODD_SERVO_SHARE = 0.75  # Of the runs that begin with the torque off.


class Line(Enum):
    """How fast the servos' lines are."""

    FAST = "usual line"
    SLOW_ADAPTER = "16 ms adapter"
    SLOW_BAUD = "57,600 baud"


class Posture(Enum):
    """How the robot is found when a run begins."""

    LIMP = "limp"
    """Just switched on. No slave has yet talked to a servo."""
    READY = "ready"
    """A walker stands. Arms have torque, and their tools are open."""
    GRIPPING = "gripping"
    """Arms have torque, and their tools are closed. Fingers hold an object."""


class Activity(Enum):
    """What the robot is doing when the first fault strikes."""

    RISING = "rising"
    WALKING = "walking"
    POSING = "posing"
    SITTING = "sitting"
    STANDING = "standing idle"
    FIRST_MOVE = "first move"
    MOVING = "moving"
    CARRYING = "carrying"
    GRIPPING = "gripping"
    RELEASING = "releasing"
    HOLDING = "holding idle"


@dataclass(frozen=True)
class ActivityProfile:
    """Where an activity starts from, about how long (s) it lasts, and how often it is drawn."""

    posture: Posture
    seconds: float
    weight: float


WALKER_ACTIVITIES = {
    Activity.RISING: ActivityProfile(Posture.LIMP, 4.0, 1.5),
    Activity.WALKING: ActivityProfile(Posture.READY, 1.2, 5),
    Activity.POSING: ActivityProfile(Posture.READY, 0.6, 1),
    Activity.SITTING: ActivityProfile(Posture.READY, 1.0, 1),
    Activity.STANDING: ActivityProfile(Posture.READY, 0.1, 1.5),
}
ARM_ACTIVITIES = {
    Activity.FIRST_MOVE: ActivityProfile(Posture.LIMP, 1.0, 2.5),
    Activity.MOVING: ActivityProfile(Posture.READY, 1.0, 1.5),
    Activity.CARRYING: ActivityProfile(Posture.GRIPPING, 1.0, 3),
    Activity.GRIPPING: ActivityProfile(Posture.READY, 0.6, 1.2),
    Activity.RELEASING: ActivityProfile(Posture.GRIPPING, 0.6, 0.8),
    Activity.HOLDING: ActivityProfile(Posture.GRIPPING, 0.1, 1),
}


@dataclass(frozen=True)
class Setup:
    """The robot as a run finds it. Runs with equal setups share one warm-up.

    Attributes:
        victim: The robot.
        physics: Whether MuJoCo stands behind its servos.
        line: How fast its lines are.
        shared_slaves: Whether each slave serves two lines instead of one.
        posture: What has been done with it so far.
        resumed: Whether an `estop` and a `resume` came after that, so that no limb has a plan.
    """

    victim: Victim
    physics: bool
    line: Line
    shared_slaves: bool
    posture: Posture
    resumed: bool = False


@dataclass(frozen=True)
class PlannedFault:
    """A fault, and its delay (s) from the start of the activity."""

    kind: FaultKind
    delay: float


@dataclass(frozen=True)
class Scenario:
    """One run.

    Attributes:
        seed: The run's number. Targets, and the places that faults strike, follow from it too.
        setup: The robot as the run finds it.
        activity: What the user does with it.
        faults: One or two, in the order of their delays.
        odd_servos: Those that were left with odd settings, or turned by hand.
    """

    seed: int
    setup: Setup
    activity: Activity
    faults: tuple[PlannedFault, ...]
    odd_servos: tuple[OddServo, ...] = ()

    @property
    def may_refuse(self) -> bool:
        """Whether a servo is set up so oddly that the robot may refuse to drive it."""
        return any(odd.oddity.may_refuse for odd in self.odd_servos)

    @property
    def is_harmless(self) -> bool:
        """Whether nothing in the run gives the robot a reason to stop or to refuse."""
        responses = {fault.kind.response for fault in self.faults}
        return responses == {Response.CARRY_ON} and not self.may_refuse

    def __str__(self) -> str:
        setup = self.setup
        words = [setup.victim.name, self.activity.value, setup.line.value]
        if setup.physics:
            words.append("physics")
        if setup.shared_slaves:
            words.append("two lines a slave")
        if setup.resumed:
            words.append("after a resume")
        if self.odd_servos:
            words.append("odd servos")
        return f"{', '.join(words)}: {' + '.join(fault.kind.name for fault in self.faults)}"


def scenario_of(seed: int) -> Scenario:
    """Draw the scenario of the run with this seed."""
    chance = random.Random(f"scenario {seed}")
    victims = VICTIMS if seed < FIRST_HOBBY_SEED else HOBBY_VICTIMS
    [victim] = chance.choices(victims, [victim.share for victim in victims])
    activities = WALKER_ACTIVITIES if victim.walks else ARM_ACTIVITIES
    [activity] = chance.choices(list(activities), [each.weight for each in activities.values()])
    profile = activities[activity]
    is_limp = profile.posture is Posture.LIMP
    line = Line.FAST
    slow_share = SLOW_START_SHARE if is_limp else SLOW_LINE_SHARE
    if victim.hardware.has_slow_lines and chance.random() < slow_share:
        line = chance.choice([Line.SLOW_ADAPTER, Line.SLOW_BAUD])
    has_several_lines = len(victim.model.limbs_by_port()) > 1
    can_be_resumed = activity is Activity.STANDING or not (victim.walks or is_limp)
    setup = Setup(
        victim=victim,
        physics=chance.random() < victim.physics_share,
        line=line,
        shared_slaves=has_several_lines and chance.random() < SHARED_SLAVE_SHARE,
        posture=profile.posture,
        resumed=can_be_resumed and chance.random() < RESUMED_SHARE,
    )
    odd_servos = ()
    if victim.hardware.has_odd_servos and is_limp and chance.random() < ODD_SERVO_SHARE:
        odd_servos = draw_odd_servos(victim.model, setup.physics, chance)
    return Scenario(seed, setup, activity, _draw_faults(setup, profile, chance), odd_servos)


def _draw_faults(
    setup: Setup, profile: ActivityProfile, chance: random.Random
) -> tuple[PlannedFault, ...]:
    kinds = [
        kind
        for kind in KINDS
        if kind.name not in setup.victim.hardware.impossible_faults
        and not (setup.physics and kind.weightless_only)
    ]
    [first] = chance.choices(kinds, [kind.weight for kind in kinds])
    delay = chance.uniform(0, profile.seconds)
    if setup.posture is Posture.LIMP:
        delay *= chance.random()  # Early moments are likelier, as the torque comes on then.
        needs_every_limb = setup.victim.walks or len(setup.victim.model.limbs) == 1
        is_homed_first = setup.victim.hardware.needs_homing
        if first.name == "no frames" and needs_every_limb and not is_homed_first:
            return (PlannedFault(first, -JOINING_TIME),)  # As behind a firewall: from the start.
    if chance.random() >= PAIR_SHARE:
        return (PlannedFault(first, delay),)
    kinds = [kind for kind in kinds if kind is not first and not _add_up(first, kind)]
    [second] = chance.choices(kinds, [kind.weight for kind in kinds])
    return PlannedFault(first, delay), PlannedFault(second, delay + chance.uniform(0, LONGEST_GAP))


def _add_up(first: FaultKind, second: FaultKind) -> bool:
    """Whether two harmless troubles could make one for which nothing is promised."""
    both_harmless = first.response is second.response is Response.CARRY_ON
    return both_harmless and first.site is second.site
