"""A robot on the virtual clock, brought into the posture from which a run starts."""

from dataclasses import dataclass

from campaign.odd_servos import OddServo, as_built, upset
from campaign.scenario import Line, Posture, Setup
from limbcast.client.robot import Robot
from limbcast.launcher.virtual_rig import Rig
from limbcast_shared.model.robot import Limb, RobotModel
from limbcast_sim.simulator import Simulator

FACTORY_BAUD = 57_600
ADAPTER_LATENCY = 0.016  # Seconds: the default of an FTDI adapter's latency timer.
OBJECT_GRIP = 0.8  # How far fingers close before they touch the object, from 0 to 1.
SETTLING_TIME = 0.4  # Seconds, for the shafts to catch up with their goals.


@dataclass(frozen=True)
class Bench:
    """A rig, and the client that has worked with it so far."""

    rig: Rig
    robot: Robot


def warm_up(setup: Setup, odd_servos: tuple[OddServo, ...] = ()) -> Bench:
    """Build the robot and bring it into the setup's posture. Nothing here is random."""
    model = setup.victim.model
    if setup.line is Line.SLOW_BAUD:
        model = _with_baud(model, FACTORY_BAUD)
    simulator = Simulator(as_built(model, odd_servos), physics=setup.physics)
    for odd in odd_servos:
        upset(simulator, odd)
    if setup.line is Line.SLOW_ADAPTER:
        for bus in simulator.devices:
            bus.latency = ADAPTER_LATENCY
    names = model.limb_names
    pairs = [names[index : index + 2] for index in range(0, len(names), 2)]
    rig = Rig(model, simulator, pairs if setup.shared_slaves else None)
    robot = rig.client()

    if setup.victim.hardware.needs_homing:
        robot.calibrate()  # A Katana is never found without torque: it must be homed first.
    if setup.posture is Posture.LIMP:
        return Bench(rig, robot)
    if setup.victim.walks:
        robot.stand()
    else:
        for arm in model.limbs:
            _prepare_arm(robot, arm, setup.posture)
    robot.wait(SETTLING_TIME)
    if setup.resumed:
        robot.estop()
        robot.wait(SETTLING_TIME)
        robot.resume()
        robot.wait(SETTLING_TIME)
    return Bench(rig, robot)


def _prepare_arm(robot: Robot, arm: Limb, posture: Posture) -> None:
    robot.move(joints=arm.home, limb=arm.name)
    robot.release(limb=arm.name)
    if arm.tool.kind == "fingers":
        robot.sim.block(arm.name, "tool", arm.tool.angle(OBJECT_GRIP))
    if posture is Posture.GRIPPING:
        robot.grip(limb=arm.name)


def _with_baud(model: RobotModel, baud: int) -> RobotModel:
    limbs = tuple(
        limb.model_copy(update={"bus": limb.bus.model_copy(update={"baud": baud})})
        for limb in model.limbs
    )
    return model.model_copy(update={"limbs": limbs})
