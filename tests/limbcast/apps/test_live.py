"""A browser, a terminal and recorders around one robot's real processes."""

import os
import pty
import select
import shutil
import signal
import termios
from contextlib import suppress

import pytest
import zmq
from mcap.reader import make_reader

from limbcast.launcher.robot_processes import RobotProcesses
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.protocol import wire
from limbcast_shared.transport.address import Address, free_address
from limbcast_shared.transport.sockets import Network, drain
from on_its_feet import start_on_its_feet
from support import wait_for
from watching_support import started

pytestmark = pytest.mark.realtime

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
# Without a graphics card, drawing would take all the processor's time.
FEW_FRAMES = """
    window.requestAnimationFrame = (draw) => setTimeout(() => draw(performance.now()), 400);
    window.cancelAnimationFrame = clearTimeout.bind(window);
"""
# No test looks at the canvas. The scene is still built, and its shaders are still compiled.
NO_PIXELS = """
    for (const name of Object.getOwnPropertyNames(WebGL2RenderingContext.prototype)) {
        if (/^(draw(Arrays|Elements)|clear$|blitFramebuffer|generateMipmap)/.test(name)) {
            WebGL2RenderingContext.prototype[name] = () => {};
        }
    }
"""
# What the watchdogs say when a process has been kept from the processor.
STARVED = ("stalled", "silent", "frames", "no answer")


@pytest.fixture(scope="module")
def robot():
    stack = RobotProcesses("phantomx", free_address(), quiet=True)
    with start_on_its_feet(stack, physics=False) as robot:
        yield robot


def get_up(robot):
    """Tests do this while their commands are starting."""
    robot.resume()
    robot.stand()


def walks(robot):
    return any(robot.status()["velocity"])


def insist(robot, action, condition):
    """On a busy machine a watchdog may trip meanwhile. Then go on as a user would."""

    def attempt():
        status = robot.status()
        if status["state"] == "fault":
            assert any(sign in status["fault"] for sign in STARVED), status["fault"]
            robot.resume()
        action()
        for _ in range(40):
            if condition():
                return True
            robot.wait(0.05)
        return False

    wait_for(attempt, 40)


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_page_drives_swaps_the_gait_and_stops(robot):
    from playwright.sync_api import TimeoutError as BrowserTimeout
    from playwright.sync_api import sync_playwright

    def drive():
        tab.keyboard.up("w")
        tab.keyboard.down("w")

    def choose_ripple():
        tab.get_by_label("Gait").first.click(force=True)
        with suppress(BrowserTimeout):  # A busy page may miss the click. `insist` tries again.
            tab.get_by_role("option", name="ripple").dispatch_event("click", timeout=3000)

    with (
        started("view", "--master", robot.address, "--port", 0, "--no-open") as viewer,
        sync_playwright() as playwright,
    ):
        get_up(robot)
        flags = [
            "--use-angle=swiftshader",
            "--enable-unsafe-swiftshader",
            "--disable-gpu-compositing",
        ]
        browser = playwright.chromium.launch(executable_path=BROWSER, args=flags)
        url = next(word for word in viewer.stdout.readline().split() if "://" in word)
        tab = browser.new_page(viewport={"width": 800, "height": 400}, device_scale_factor=0.25)
        tab.set_default_timeout(90_000)
        fetched, errors = [], []
        tab.on("request", lambda request: fetched.append(request.url))
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("console", lambda m: "Content Security Policy" in m.text and errors.append(m.text))
        tab.add_init_script(FEW_FRAMES + NO_PIXELS)
        tab.goto(url)
        tab.get_by_text("right_rear").first.wait_for()

        insist(robot, drive, lambda: robot.status()["velocity"][0] > 0)
        insist(robot, choose_ripple, lambda: robot.status()["gait"] == "ripple")

        # The tab freezes with the key down.
        insist(robot, drive, lambda: walks(robot))
        tab.evaluate("for (const end = Date.now() + 800; Date.now() < end; );")
        wait_for(lambda: not walks(robot))
        robot.wait(0.5)
        assert not walks(robot)

        tab.get_by_text("EMERGENCY STOP", exact=True).click(force=True)
        wait_for(lambda: robot.status()["state"] == "estop")
        tab.get_by_text("Resume", exact=True).wait_for()
        tab.get_by_text("Resume", exact=True).click(force=True)
        wait_for(lambda: robot.status()["state"] == "holding")

        insist(robot, drive, lambda: walks(robot))
        tab.close()  # With the key down.
        wait_for(lambda: not walks(robot))

        assert {address.removeprefix("blob:")[: len(url)] for address in fetched} == {url}
        assert not errors
        viewer.terminate()
        assert (viewer.wait(30), viewer.stderr.read()) == (0, "")


def test_keys_in_a_terminal_steer_and_watch_shows_it(robot):
    ours, theirs = pty.openpty()
    screen, watched = pty.openpty()
    shown = {ours: b"", screen: b""}

    def shows(terminal, text):
        while select.select([terminal], [], [], 0)[0]:
            shown[terminal] += os.read(terminal, 1 << 16)
        return text.encode() in shown[terminal]

    def press(key, condition):
        os.write(ours, key.encode())
        wait_for(lambda: condition(robot.status()))

    master, before = f"--master={robot.address}", termios.tcgetattr(theirs)
    with (
        started("teleop", master, stdin=theirs, stdout=theirs) as teleop,
        started(
            "status", "--watch", master, stdout=watched, env=os.environ | {"TERM": "xterm"}
        ) as watch,
    ):
        get_up(robot)
        wait_for(lambda: shows(ours, "phantomx: ") and shows(screen, "12.0 12.0 12.0"))
        insist(robot, lambda: os.write(ours, b"a"), lambda: robot.status()["velocity"][2] > 0)
        press("", lambda status: not any(status["velocity"]))
        press("x", lambda status: status["state"] == "estop")
        wait_for(lambda: shows(ours, "emergency stop") and shows(screen, "phantomx: estop"))
        press("r", lambda status: status["state"] == "holding")
        os.write(ours, b"q")
        watch.terminate()
        wait_for(lambda: shows(screen, "") and watch.poll() is not None)
        assert (teleop.wait(30), watch.returncode) == (0, 0)
    assert termios.tcgetattr(theirs) == before
    for descriptor in (ours, theirs, screen, watched):
        os.close(descriptor)


def test_a_recorder_that_freezes_and_is_killed_costs_no_frame_and_leaves_its_file(robot, tmp_path):
    path, address, frames = tmp_path / "walk.mcap", Address.parse(robot.address), []

    def heard():
        frames.extend(wire.decode(parts[0]) for parts in drain(socket, 1000))
        return len(frames)

    def await_frames(count):
        wanted = heard() + count
        wait_for(lambda: heard() >= wanted)

    with Network(address) as network, started("record", path, "--master", address) as recorder:
        get_up(robot)
        socket = network.connect(zmq.SUB, address.frames)
        socket.subscribe(wire.topic("left_front"))
        assert "recording to" in recorder.stdout.readline()
        size = path.stat().st_size
        wait_for(lambda: path.stat().st_size > size)
        recorder.send_signal(signal.SIGSTOP)
        await_frames(25)
        size = path.stat().st_size
        recorder.send_signal(signal.SIGCONT)
        robot.pose(z=0.005)
        wait_for(lambda: path.stat().st_size > size and Recording(path).seconds > 1.5)
        recorder.kill()
        recorder.wait()
        await_frames(5)
    assert [frame.sequence - frames[0].sequence for frame in frames] == list(range(len(frames)))
    assert robot.status()["fault"] is None
    with path.open("rb") as file:
        times = [message.log_time for _, _, message in make_reader(file).iter_messages("/targets")]
    steps = 1 + round((times[-1] - times[0]) / 20e6)
    assert len(times) == steps > 50  # None was lost in the freeze.
