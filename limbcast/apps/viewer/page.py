"""The page as a whole, and its loop for a running robot."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing

from limbcast.apps.recording.feed import Feed, Restarted
from limbcast.apps.teleop.pilot import Pilot
from limbcast.apps.viewer.address import page_url
from limbcast.apps.viewer.controls import Controls
from limbcast.apps.viewer.health import health_html
from limbcast.apps.viewer.panels import ArmsPanel, WalkerPanel
from limbcast.apps.viewer.scene import Scene
from limbcast.apps.viewer.server import GuardedServer
from limbcast.apps.viewer.shapes import BODY
from limbcast.client.robot_base import RobotBase
from limbcast_shared.errors import Fault, NoConnection
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import robot_from_description

FRAME_PERIOD = 0.04
_HEALTH_PERIOD = 0.5
_IDLE_PERIOD = 0.1


class Page:
    def __init__(self, model: RobotModel, port: int, pilot: Pilot | None) -> None:
        self._model = model
        self.controls = Controls(pilot, walks=model.body is not None)
        self.server = GuardedServer(port, model.name, self.controls.serve)
        self.url = page_url(self.server.get_port())
        self.server.gui.configure_theme(show_logo=False, show_share_button=False, brand_color=BODY)
        self.scene = Scene(self.server, model)
        with self.server.gui.add_folder("Limbs", order=math.inf):
            self._health = self.server.gui.add_html("")
        self._health_shown = -math.inf

    def draw(self, message: str = "") -> None:
        snapshot = self.scene.snapshot
        with self.server.atomic():
            self.scene.draw()
        status = snapshot.status
        state = [f"{self._model.name}: {status.get('state', '…')}", status.get("gait")]
        if status.get("state") == "walking" and len(velocity := status.get("velocity", ())) == 3:
            vx, vy, turn = velocity
            state += [f"{math.hypot(vx, vy) * 1000:.0f} mm/s", f"{math.degrees(turn):z.0f}°/s"]
        fault, note = status.get("fault", ""), message or status.get("notice", "")
        if fault not in note:
            note = f"{fault}. {note}" if note else fault
        self.controls.show(" · ".join(filter(None, state)), note, latched="fault" in status)
        if abs(snapshot.time - self._health_shown) > _HEALTH_PERIOD:
            self._health.content = health_html(self._model, snapshot)
            self._health_shown = snapshot.time

    def close(self) -> None:
        self.server.stop()


def view(
    robot: RobotBase, port: int, announce: Callable[[str], None], stop: threading.Event
) -> None:
    """Serve the page until `stop` is set. It outlasts a restart of the same robot's master."""
    model = robot_from_description(robot.describe())
    pilot = Pilot(robot, model)
    with closing(Page(model, port, pilot)) as page, closing(pilot):
        panel = (
            WalkerPanel(page.server, page.scene, pilot)
            if model.body
            else ArmsPanel(page.server, page.scene, pilot, model)
        )
        announce(page.url)
        feed: Feed | None = None
        while not stop.wait(FRAME_PERIOD - time.monotonic() % FRAME_PERIOD):
            if not page.controls.tabs:  # Nobody looks, so we cost the master nothing.
                feed = None
                stop.wait(_IDLE_PERIOD)
                continue
            try:
                if feed is None:
                    feed = Feed(robot)
                    if feed.model != model:
                        raise Fault(f"another robot answers at {robot.address}: run `view` again")
                    page.scene.reset()
                for record in feed.poll():
                    page.scene.add(record)
            except (NoConnection, Restarted) as error:
                page.controls.show(f"{model.name}: no master", str(error), alarm=True)
                feed = None
                continue
            page.scene.snapshot.time = feed.time
            panel.update()
            page.draw(pilot.message)
