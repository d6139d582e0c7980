"""The viewer's browser page as a whole, and the loop that shows a running robot in it.

The page is served by viser, a library that draws a 3D scene and input panels in a browser. What it
shows comes from records, the entries of a recording. A live robot's states are converted to records
too, so that one page serves both `limbcast view` and `limbcast replay`.
"""

import math
import threading
from collections.abc import Callable
from contextlib import closing

from limbcast.apps.teleop.pilot import Pilot
from limbcast.apps.viewer import shapes
from limbcast.apps.viewer.address import page_url
from limbcast.apps.viewer.controls import Controls
from limbcast.apps.viewer.guarded_server import GuardedServer
from limbcast.apps.viewer.limb_table import limb_table_html
from limbcast.apps.viewer.panels import ArmsPanel, LegsPanel
from limbcast.apps.viewer.robot_view import RobotView
from limbcast.client.robot_base import RobotBase, model_of
from limbcast.client.state_stream import MasterRestarted
from limbcast_shared.errors import Fault, NoConnection
from limbcast_shared.files.recording.state_converter import StateConverter
from limbcast_shared.model.robot import RobotModel
from limbcast_shared.protocol.description import robot_from_description

DRAWS_PER_SECOND = 25
_LIMB_TABLE_PERIOD = 0.5  # Seconds between two updates of the table of limbs.
_IDLE_PERIOD = 0.1  # Seconds between two looks at whether a tab is open.


class Page:
    """A page that is being served.

    Args:
        robot: The model of the robot to show.
        port: The TCP port on loopback. If it is taken, the next free one is used.
        pilot: Sends the user's commands. Without one, the page only shows.

    Attributes:
        url: Where the page is.
        server: The viser server behind it.
        view: The robot in 3D. Give it the records to show.
        controls: The stick, the stop buttons and the headline.
        panels: The panels that command the legs and the arms.
    """

    def __init__(self, robot: RobotModel, port: int, pilot: Pilot | None) -> None:
        self._robot = robot
        self.controls = Controls(pilot, has_stick=bool(robot.legs))
        self.server = server = GuardedServer(port, robot.name, self.controls.serve)
        self.url = page_url(server.get_port())
        server.gui.configure_theme(
            show_logo=False, show_share_button=False, brand_color=shapes.BODY
        )
        self.view = RobotView(server, robot)
        self.panels: list[LegsPanel | ArmsPanel] = []
        if pilot and robot.legs:
            self.panels.append(LegsPanel(server, self.view, pilot))
        if pilot and robot.arms:
            self.panels.append(ArmsPanel(server, self.view, pilot, robot.arms))
        with server.gui.add_folder("Limbs", order=math.inf):  # It stays last in the panel.
            self._limb_table = server.gui.add_html("")
        self._limb_table_time = -math.inf

    def draw(self, message: str = "") -> None:
        """Bring the whole page up to date. A `message` is shown in place of the master's notice."""
        snapshot, status = self.view.snapshot, self.view.snapshot.status
        for panel in self.panels:
            panel.update()
        with self.server.atomic():  # The browser gets all the changes at once.
            self.view.draw()
        parts = [f"{self._robot.name}: {status.get('state', '…')}", status.get("gait")]
        if status.get("state") == "walking" and len(velocity := status.get("velocity", ())) == 3:
            vx, vy, turn = velocity
            parts += [f"{math.hypot(vx, vy) * 1000:.0f} mm/s", f"{math.degrees(turn):z.0f}°/s"]
        fault, note = status.get("fault", ""), message or status.get("notice", "")
        if fault not in note:  # The fault comes first, unless the note already quotes it.
            note = f"{fault}. {note}" if note else fault
        self.controls.set_headline(" · ".join(filter(None, parts)), note, latched="fault" in status)
        # The time can run backwards, when the user rewinds a recording.
        if abs(snapshot.time - self._limb_table_time) > _LIMB_TABLE_PERIOD:
            self._limb_table.content = limb_table_html(self._robot, snapshot)
            self._limb_table_time = snapshot.time

    def close(self) -> None:
        """Stop serving."""
        self.server.stop()


def show_robot(
    robot: RobotBase, port: int, announce: Callable[[str], None], stop: threading.Event
) -> None:
    """Serve the page for a running robot. It outlasts a restart of the same robot's master.

    Args:
        robot: The connection to the master.
        port: As for `Page`.
        announce: Is called with the page's URL once the page is being served.
        stop: Ends the call when it is set.

    Raises:
        Fault: The master was restarted with another robot.
    """
    model, pilot = model_of(robot), Pilot(robot)
    with closing(Page(model, port, pilot)) as page, closing(pilot):
        announce(page.url)
        while not stop.wait(_IDLE_PERIOD):
            if page.controls.tab_count == 0:  # While nobody looks, we cost the master nothing.
                continue
            try:
                if robot_from_description(robot.describe()) != model:
                    raise Fault(f"another robot answers at {robot.address}: run `view` again")
                _draw_while_watched(page, robot, pilot, stop)
            except (NoConnection, MasterRestarted) as error:
                page.controls.set_headline(f"{model.name}: no master", str(error), alarm=True)


def _draw_while_watched(page: Page, robot: RobotBase, pilot: Pilot, stop: threading.Event) -> None:
    """Draw each state that the master pushes, until the last tab closes or `stop` is set."""
    converter = StateConverter(model_of(robot))
    page.view.reset()
    for state in robot.stream(rate=DRAWS_PER_SECOND, events=True):
        for record in converter.records(state):
            page.view.add(record)
        page.view.snapshot.time = state["time"]
        page.draw(pilot.message)
        if stop.is_set() or page.controls.tab_count == 0:
            return
