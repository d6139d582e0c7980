"""A slave's CPU against a plain loop on the stock SDK, on the same emulated bus."""

import time

from dynamixel_sdk import GroupSyncWrite, PacketHandler, PortHandler

from limbcast.launcher import Stack, free_address, simulator_channel
from workbench import cpu_shares

SECONDS = 8


def stock_loop(device, ids):
    """The slave's traffic: goals at 50 Hz, and each servo's position at 25 Hz."""
    port, packets = PortHandler(device), PacketHandler(1.0)
    port.openPort()
    goals = GroupSyncWrite(port, packets, 30, 2)
    start, cpu = time.monotonic(), time.process_time()
    for tick in range(50 * SECONDS):
        time.sleep(max(start + tick / 50 - time.monotonic(), 0))
        goals.clearParam()
        for servo in ids:
            goals.addParam(servo, [0, 2])
        goals.txPacket()
        for servo in ids[tick % 2 :: 2]:
            packets.read2ByteTxRx(port, servo, 36)
    port.closePort()
    return (time.process_time() - cpu) / (time.monotonic() - start)


def row(name, what):
    address = free_address()
    stack = Stack(name, address, quiet=True)
    with stack.start(physics=False) as robot:
        slaves = [child for child in stack.children if child.role == "slave"]
        robot.stand()
        robot.drive(0.08)
        [ours] = cpu_shares([slaves[0].process.pid], robot.wait, SECONDS)
        robot.stop()
        for slave in slaves:
            slave.ask_to_end()
            slave.reap()
        controls = simulator_channel(address)
        line = stack.model.lines()[0]
        device = controls.request("ports")["ports"][line[0].name]
        controls.close()
        stock = stock_loop(device, [servo.id for limb in line for servo in limb.servos])
    measured = f"{ours:.1%} of a core against {stock:.1%}: {ours / stock:.2f} ×"
    return f"A slave's CPU, {what}", "≤ 0.33 × the stock SDK", measured, ours <= stock / 3


def rows():
    return [row("phantomx", "18 servos"), row("cmbot", "3 servos")]
