"""A slave's CPU against a plain loop on the stock SDK, on the same emulated bus."""

import time
from contextlib import closing

from dynamixel_sdk import GroupSyncWrite, PacketHandler, PortHandler

from limbcast.client.simulation import simulator_channel
from limbcast.launcher.robot_processes import RobotProcesses
from limbcast_shared.transport.address import free_address
from limbcast_slave.drivers.factory import open_driver
from workbench import cpu_shares

SECONDS = 8
RATE = 50


def share_of(tick):
    """The share of a core that it takes to call `tick` at the bus's rate."""
    start, cpu = time.monotonic(), time.thread_time()
    for number in range(RATE * SECONDS):
        time.sleep(max(start + number / RATE - time.monotonic(), 0))
        tick(number)
    return (time.thread_time() - cpu) / (time.monotonic() - start)


def stock_loop(device, limbs):
    """The slave's traffic: goals at 50 Hz, and each servo's position at 25 Hz."""
    ids = [servo.id for limb in limbs for servo in limb.servos]
    port, packets = PortHandler(device), PacketHandler(1.0)
    port.openPort()
    goals = GroupSyncWrite(port, packets, 30, 2)

    def tick(number):
        goals.clearParam()
        for servo in ids:
            goals.addParam(servo, [0, 2])
        goals.txPacket()
        for servo in ids[number % 2 :: 2]:
            packets.read2ByteTxRx(port, servo, 36)

    share = share_of(tick)
    port.closePort()
    return share


def driver_loop(device, limbs):
    """The same through our driver, with no link, kinematics or follower around it."""
    with closing(open_driver(limbs, device)) as driver:
        goals = {name: reading.joints for name, reading in driver.read(5).items()}
        for name, joints in goals.items():
            driver.enable_torque(name, joints)

        def tick(number):
            driver.prepare(goals)()
            driver.read(0.7 / RATE)

        return share_of(tick)


def row(name, what):
    address = free_address()
    stack = RobotProcesses(name, address, quiet=True)
    with stack.start(physics=False) as robot:
        slaves = [child for child in stack.children if child.command == "slave"]
        robot.stand()
        robot.drive(0.08)
        [ours] = cpu_shares([slaves[0].process.pid], robot.wait, SECONDS)
        robot.stop()
        for slave in slaves:
            slave.terminate()
            slave.wait_or_kill()
        controls = simulator_channel(address)
        line = stack.model.limbs_by_port()[0]
        device = controls.request("ports")["ports"][line[0].name]
        controls.close()
        driver, stock = driver_loop(device, line), stock_loop(device, line)
    measured = f"{ours:.1%} of a core against {stock:.1%}: {ours / stock:.2f} ×"
    measured += f" (its driver alone {driver:.1%}: {driver / stock:.2f} ×)"
    return f"A slave's CPU, {what}", "≤ 0.33 × the stock SDK", measured, ours <= stock / 3


def rows():
    return [row("phantomx", "18 servos"), row("cmbot", "3 servos")]
