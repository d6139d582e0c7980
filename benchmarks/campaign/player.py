"""The robot's user in one run: works, meets the faults, recovers, and works again.

The player uses the public API, and writes each call into the script. It judges nothing.
"""

import math
import random
import traceback
from contextlib import suppress
from functools import partial

import numpy as np

from campaign import promises
from campaign.bench import Bench
from campaign.faults import FaultKind, Response, Site
from campaign.saboteur import Saboteur
from campaign.scenario import JOINING_TIME, Activity, Posture, Scenario
from campaign.script import Call, Purpose, Script, Strike
from campaign.trace import Recorder, Trace
from limbcast.client.robot_base import channel_of
from limbcast_shared.errors import LimbcastError, NoConnection

# Times, in seconds.
HARMLESS_TIME = 0.7  # For which harmless trouble lasts at least.
STILL_TIME = 0.2  # Without a new goal, after which the robot counts as being at rest.
PATIENCE = 1.0  # For a robot that goes on moving.
LONGEST_GAIT_CYCLE = 3.0  # A jam may show only when its leg takes a step.
LONGEST_RETURN = 3.0  # From where wild frames have sent a limb.
WATCH_AFTER_MENDING = 0.5
WATCH_AFTER_CALL = 0.2
PROOF_WALK = 0.6
REFUSAL_TIME = 3.0  # After which a robot that has not moved has refused its odd servos.
HUNG = 300.0  # After which a run is given up.
POLL = 0.05

WHOLE_PROOF_SHARE = 0.2  # Of the runs, which see their last command through to its end.
MOVE_SECONDS = (0.4, 2.2)  # The shortest and the longest move, without its ramps.
NUDGE = math.radians(6)  # The small move that shows whether an arm obeys.
CLEARANCE = math.radians(3)  # That move ends this far inside the joints' limits.
GAIT_SPEEDS = {"tripod": 0.15, "ripple": 0.08, "wave": 0.05}  # m/s, within each gait's reach.


class Interrupt(KeyboardInterrupt):
    """The user's Ctrl-C, as opposed to one that is meant to end the campaign."""


class ClientKilled(BaseException):
    """Unwinds the call that a client was in when its process died."""


class EnoughSeen(BaseException):
    """Unwinds a run that has nothing more to show."""


class Hung(BaseException):
    """Unwinds a run in which some call never returns."""


class Player:
    """Plays one scenario. That uses up the bench."""

    def __init__(self, scenario: Scenario, bench: Bench) -> None:
        self._scenario, self._rig, self._robot = scenario, bench.rig, bench.robot
        self._setup, self._model = scenario.setup, bench.rig.model
        self._chance = random.Random(f"player {scenario.seed}")
        self._saboteur = Saboteur(self._rig, random.Random(f"saboteur {scenario.seed}"))
        self._arm = self._chance.choice(self._model.limbs)
        self._client_is_dead = False
        self.script = Script()
        if self._setup.posture is Posture.GRIPPING:
            self.script.gripping = tuple(self._model.limb_names)
        self._recorder = Recorder(self._rig)

    def play(self) -> tuple[Script, Trace]:
        """Play the run to its end."""
        rig = self._rig
        rig.at(rig.time + HUNG, partial(_raise, Hung))
        if self._scenario.may_refuse:
            rig.at(rig.time + REFUSAL_TIME, self._end_run_if_refused)
        try:
            start = rig.time + (JOINING_TIME if self._setup.posture is Posture.LIMP else 0.0)
            for fault in self._scenario.faults:
                rig.at(start + fault.delay, partial(self._strike, fault.kind))
            if start > rig.time:
                rig.run(start - rig.time)
            self._work()
            if not self._scenario.is_harmless:
                self._await_rest()
                self._mend()
                self._recover()
            if self._chance.random() >= WHOLE_PROOF_SHARE:
                self._end_run_once_shafts_obey()
            if self._setup.victim.walks:
                self._prove_walker()
            else:
                self._prove_arm()
        except EnoughSeen:
            pass
        except Hung:
            self.script.crash = "a call never returned"
        except Exception as error:  # On a real robot, this would have ended a master or a slave.
            self.script.crash = "".join(traceback.format_exception(error, limit=-3)).strip()
        return self.script, self._recorder.trace()

    def _end_run_if_refused(self) -> None:
        """A client waits long for a limb that is not ready, and there is nothing to see in that."""
        if not self._recorder.trace().steps.any():
            raise EnoughSeen

    def _call(self, purpose: Purpose, name: str, **arguments: object) -> Call:
        """Call a method of the robot, and note how that ended."""
        call = Call(name, arguments, purpose, self._rig.time)
        self.script.calls.append(call)
        try:
            getattr(self._robot, name)(**arguments)
        except (LimbcastError, Interrupt, ClientKilled) as error:
            call.error = f"{type(error).__name__}: {error}"
        call.end = self._rig.time
        return call

    # The activity, and the faults that strike during it.

    def _work(self) -> None:
        """Do the activity, and then wait until every fault has struck and had its time."""
        last_strike = self._rig.time + self._scenario.faults[-1].delay
        act = partial(self._call, Purpose.ACTIVITY)
        match self._scenario.activity:
            case Activity.RISING:
                act("stand")
            case Activity.SITTING:
                act("sit")
            case Activity.POSING:
                act("pose", **self._draw_pose())
            case Activity.WALKING:
                gait = self._chance.choice(["tripod", *GAIT_SPEEDS])
                if act("use_gait", gait=gait).returned:  # Or else its program has just ended.
                    act("drive", **self._draw_velocity(GAIT_SPEEDS[gait]))
            case Activity.FIRST_MOVE | Activity.MOVING | Activity.CARRYING:
                move = self._draw_move()
                self._saboteur.destination = self._arm.name, move["joints"]
                act("move", **move)
            case Activity.GRIPPING:
                act("grip", limb=self._arm.name)
            case Activity.RELEASING:
                act("release", limb=self._arm.name)
        # The user's program catches whatever is raised and goes on, as a notebook does.
        while (left := last_strike + HARMLESS_TIME - self._rig.time) > POLL:
            if self._client_is_dead:
                self._rig.run(left)
            else:
                act("wait", seconds=left)

    def _strike(self, kind: FaultKind) -> None:
        if kind.site is not Site.CLIENT:
            self.script.strikes.append(self._saboteur.strike(kind))
            return
        if self._client_is_dead and kind.name == "interrupt":
            return
        self.script.strikes.append(Strike(kind, self._rig.time, tuple(self._model.limb_names)))
        match kind.name:
            case "interrupt":
                raise Interrupt
            case "client killed":
                channel_of(self._robot).close()
                self._robot, self._client_is_dead = self._rig.client(), True
                raise ClientKilled
            case "stop":  # From a signal handler, in the middle of the client's waiting.
                self._call(Purpose.STOP, "stop")
            case "stop by another client":
                with suppress(NoConnection):
                    channel_of(self._rig.client()).request("stop")
            case "estop" | "estop --limp":
                self._call(Purpose.STOP, "estop", limp=kind.cuts_torque)

    # After the faults.

    def _await_rest(self) -> None:
        """Let the causes last until they must have been noticed, and the goals stand still."""
        rig = self._rig
        noticed = max(
            strike.time + promises.notice_time(strike, self._setup)
            for strike in self.script.strikes
        )
        still_time = STILL_TIME + self._setup.victim.hardware.goal_period
        last_error = max((call.end for call in self.script.calls if call.error), default=-math.inf)
        is_jammed = any(strike.kind.name == "jam" for strike in self.script.strikes)
        impatient = noticed + (LONGEST_GAIT_CYCLE if is_jammed else PATIENCE)
        while rig.time <= max(
            noticed, max(self._recorder.last_goal_change, last_error) + still_time
        ):
            if rig.time > impatient:
                deadline = self._rest_deadline()
                if deadline == math.inf:  # It walks on, as it may if a joint is barely hindered.
                    self._call(Purpose.STOP, "stop")
                    impatient = rig.time + PATIENCE
                elif rig.time > deadline + PATIENCE:
                    return
            rig.run(POLL)

    def _rest_deadline(self) -> float:
        trace = self._recorder.trace()
        return min(
            promises.rest_deadline(strike, self._scenario, self.script, trace)
            for strike in self.script.strikes
        )

    def _mend(self) -> None:
        self.script.mended = self._rig.time
        self._saboteur.mend()
        if any(strike.kind.site is not Site.CLIENT for strike in self.script.strikes):
            self._rig.run(WATCH_AFTER_MENDING)
        if any(strike.kind.response is Response.KEEP_LIMITS for strike in self.script.strikes):
            self._await_return()

    def _await_return(self) -> None:
        """Wait until a limb that got wild frames has found its way back to the true ones."""
        rig, still_time = self._rig, STILL_TIME + self._setup.victim.hardware.goal_period
        impatient = rig.time + LONGEST_RETURN
        while rig.time <= min(self._recorder.last_goal_change + still_time, impatient):
            rig.run(POLL)

    def _recover(self) -> None:
        """Try the latch, and then do what docs/faults.md says to do after a fault."""
        kinds = [strike.kind for strike in self.script.strikes]
        responses = {kind.response for kind in kinds}
        if responses <= {Response.CARRY_ON, Response.STOP} and not self._scenario.may_refuse:
            return  # A stop is not latched, so the robot must go on without `resume`.
        if promises.latch_is_due(self._scenario, self.script, self._recorder.trace()):
            if self._setup.victim.walks:
                self._call(Purpose.LATCH_PROBE, "stand")
            else:
                self._call(Purpose.LATCH_PROBE, "move", **self._nudge())
        recover = partial(self._call, Purpose.RECOVERY)
        if not recover("resume").returned and self._scenario.may_refuse:
            raise EnoughSeen
        if self._setup.victim.walks:
            self._rig.run(POLL)
            self._call(Purpose.ZERO_VELOCITY, "drive", vx=0.0, vy=0.0, turn=0.0)
        elif self._setup.physics and any(kind.cuts_torque for kind in kinds):
            for arm in self._model.limb_names:  # A joint that sinks must be caught first.
                recover("freeze", limb=arm)
        self._rig.run(WATCH_AFTER_CALL)

    def _prove_arm(self) -> None:
        """Ask for one more small move."""
        prove = partial(self._call, Purpose.PROOF)
        move = prove("move", **self._nudge())
        if move.error is not None and "calibrate" in move.error:
            move.purpose = Purpose.ADVICE  # A Katana that may have lost its counts says so.
            prove("calibrate")
            prove("move", **self._nudge())
        self._rig.run(promises.ARRIVAL_TIME)

    def _prove_walker(self) -> None:
        """Stand up and walk."""
        prove = partial(self._call, Purpose.PROOF)
        walking = self._scenario.activity is Activity.WALKING and self._scenario.is_harmless
        if walking or prove("stand").returned:
            prove("drive", vx=GAIT_SPEEDS["wave"])
            prove("wait", seconds=PROOF_WALK)

    def _end_run_once_shafts_obey(self) -> None:
        """The last command is a third of a run's cost, and its beginning shows the most."""
        motors = [motor for limb in self._rig.simulator.motors.values() for motor in limb]
        starts = [motor.position for motor in motors]

        def look() -> None:
            for index, motor in enumerate(motors):
                if motor.strength == 0:
                    starts[index] = motor.position  # To sink is not to obey.
                elif abs(motor.position - starts[index]) > NUDGE / 2:
                    raise EnoughSeen

        self._rig.every(POLL, look)

    # What is asked for.

    def _shafts(self) -> np.ndarray:
        motors = self._rig.simulator.motors[self._arm.name]
        return np.array([motor.position for motor in motors[: len(self._arm.joints)]])

    def _draw_move(self) -> dict:
        lowest, highest = np.radians(self._setup.victim.workspace_deg)
        target = [self._chance.uniform(*span) for span in zip(lowest, highest, strict=True)]
        speeds = [joint.speed for joint in self._arm.joints]
        least_seconds = float((np.abs(target - self._shafts()) / speeds).max())
        speed = min(least_seconds / self._chance.uniform(*MOVE_SECONDS), 1.0)
        return {
            "joints": [float(angle) for angle in target],
            "speed": speed,
            "limb": self._arm.name,
        }

    def _nudge(self) -> dict:
        """A small move from wherever the arm is, towards its home pose or through it."""
        shafts = self._shafts()
        target = shafts + np.copysign(NUDGE, self._arm.home - shafts)
        lowest = [joint.lower + CLEARANCE for joint in self._arm.joints]
        highest = [joint.upper - CLEARANCE for joint in self._arm.joints]
        return {"joints": target.clip(lowest, highest).tolist(), "limb": self._arm.name}

    def _draw_velocity(self, top_speed: float) -> dict:
        uniform = self._chance.uniform
        return {
            "vx": top_speed * uniform(0.5, 1) * self._chance.choice([1, -1]),
            "vy": top_speed * uniform(-0.2, 0.2),
            "turn": top_speed * uniform(-0.7, 0.7),
        }

    def _draw_pose(self) -> dict:
        uniform = self._chance.uniform
        return {
            "x": uniform(-0.02, 0.02),
            "z": uniform(-0.02, -0.005),
            "pitch": math.radians(uniform(-2, 2)),
            "yaw": math.radians(uniform(-4, 4)),
        }


def _raise(error: type[BaseException]) -> None:
    raise error
