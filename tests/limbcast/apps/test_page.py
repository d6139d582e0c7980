"""The page's server, without a browser."""

import http.client
import json
import socket
from contextlib import ExitStack, closing
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import viser
import viser.transforms
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from limbcast.apps.teleop.pilot import Pilot
from limbcast.apps.viewer import address, shapes
from limbcast.apps.viewer.limb_table import limb_table_html
from limbcast.apps.viewer.page import Page
from limbcast.apps.viewer.player import Player
from limbcast.cli.demo import _show_page
from limbcast_shared.files.recording.reader import Recording
from limbcast_shared.files.recording.records import STATUS, Record, Snapshot
from limbcast_shared.files.robot.loader import load_robot
from limbcast_shared.transport.keys import Keys
from support import ROOT, rig_of, wait_for
from watching_support import recorded, watcher

pytestmark = pytest.mark.xdist_group("page")


@pytest.fixture(scope="module")
def page():
    with closing(Page(load_robot("puma560"), 0, mock.Mock(spec=Pilot))) as page:
        yield page


def get(page, path="/", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", page.server.get_port())) as connection:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        response.read()
        return response


def websocket(page, path, origin, host=None):
    """Always to our own server, whatever name the request gives it."""
    port = page.server.get_port()
    return connect(
        f"ws://{host or '127.0.0.1'}:{port}{path}",
        sock=socket.create_connection(("127.0.0.1", port)),
        origin=origin and origin.format(port=port),
        subprotocols=[f"viser-v{viser.__version__}"],
        proxy=None,
    )


def test_it_serves_its_one_page_on_loopback_and_forbids_it_the_internet(page):
    assert page.server.get_host() == "127.0.0.1"
    response = get(page)
    policy = response.headers["Content-Security-Policy"]
    assert response.status == get(page, Host="localhost:9").status == 200
    assert "frame-ancestors 'none'" in policy
    assert "http" not in policy
    assert "*" not in policy
    assert get(page, Host="rebound.test").status == 403
    assert get(page, Host="127.0.0.1.rebound.test").status == 403
    assert get(page, Origin="http://other.test").status == 403
    assert get(page, "/?websocket=ws://other.test").status == 404


@pytest.mark.parametrize("path", ["/", "/controls"])
def test_only_the_page_itself_gets_a_socket(page, path):
    with websocket(page, path, "http://127.0.0.1:{port}") as ours:
        assert ours.recv(30)
    for origin, host in [
        (None, None),
        ("null", None),
        ("http://other.test", None),
        ("http://127.0.0.1:1", None),
        ("http://rebound.test:{port}", "rebound.test"),
    ]:
        with pytest.raises(InvalidStatus, match="403"):
            websocket(page, path, origin, host)


def test_a_request_for_a_share_link_opens_no_tunnel(page):
    with mock.patch("viser._viser.ViserTunnel", side_effect=AssertionError) as tunnel:
        assert page.server.request_share_url() is None
    tunnel.assert_not_called()


def test_bad_messages_from_a_tab_are_dropped():
    pilot = mock.Mock(spec=Pilot, full_speed=0.1)
    with (
        closing(Page(load_robot("phantomx"), 0, pilot)) as page,  # An arm's page has no stick.
        websocket(page, "/controls", "http://127.0.0.1:{port}") as tab,
    ):
        for text in ("{", '{"command": "sit"}', '{"stick": [NaN, 0, 0]}', "[" * 100_000, b"\xff"):
            tab.send(text)
        tab.send(json.dumps({"stick": [1, 0, 0]}))
        tab.send(json.dumps({"command": "estop"}))
        wait_for(lambda: mock.call("estop") in pilot.send.mock_calls)
        assert pilot.send.mock_calls == [mock.call("estop")]
        assert pilot.steer.mock_calls == [mock.call(mock.ANY, (1, 0, 0))]


def test_with_a_key_the_address_holds_a_secret(monkeypatch):
    monkeypatch.setattr(Keys, "from_environment", lambda: SimpleNamespace(secret=b"s" * 40))
    with closing(Page(load_robot("puma560"), 0, None)) as page:
        path = address.page_path()
        monkeypatch.setenv("DISPLAY", ":none")
        with mock.patch("subprocess.Popen") as browser:  # Others could read its command line.
            assert not address.open_page(page.url)
        browser.assert_not_called()
        assert len(path) > 32
        assert page.url.endswith(path)
        assert (get(page).status, get(page, path).status) == (404, 200)
        with pytest.raises(InvalidStatus, match="404"):
            websocket(page, "/controls", "http://127.0.0.1:{port}")
        with websocket(page, f"{path}controls", "http://127.0.0.1:{port}") as tab:
            assert json.loads(tab.recv(30))["live"] is False


def test_a_slaves_words_stay_text():
    snapshot = Snapshot()
    snapshot.add(Record(0, STATUS, {"links": {"arm": "<b>"}}))
    snapshot.add(Record(0, "/telemetry/arm", {"fault": "<img src=x>"}))
    html = limb_table_html(load_robot("puma560"), snapshot)
    assert "&lt;img src=x&gt;" in html
    assert "<b>" not in html


def test_the_support_polygon_leaves_out_a_foot_inside_it():
    feet = np.array([(1, 1, 0), (0, 0, 0), (-1, -1, 0), (1, -1, 0), (-1, 1, 0.0)])
    assert shapes.convex_hull(feet)[:, :2].tolist() == [[-1, -1], [1, -1], [1, 1], [-1, 1]]


def test_a_dropped_handle_moves_the_arm_and_the_recording_of_it_can_be_scrubbed(tmp_path):
    rig = rig_of("puma560")
    robot, (arm,) = rig.client(), rig.model.limbs
    robot.move(joints=arm.rest_joints)
    pilot, new_records = Pilot(rig.client()), watcher(rig)
    with closing(Page(rig.model, 0, pilot)) as page, recorded(rig, tmp_path / "drag.mcap"):
        (panel,) = page.panels
        ((_, handle),) = panel._handles

        def drag(shift):
            handle.position = np.add(handle.position, shift)
            with mock.patch.object(page.server, "get_clients", return_value={0: None}):
                panel._handle_dragged(arm, SimpleNamespace(phase="end", client_id=0, target=handle))
            rig.run(2)
            for record in new_records():
                page.view.add(record)
            page.draw()
            return page.view.link_poses(arm)[-1]

        start = page.view.link_poses(arm)[-1]
        panel.update()
        end = drag((0, 0.1, 0))
        assert end[:3, 3] - start[:3, 3] == pytest.approx([0, 0.1, 0], abs=1e-3)
        assert end[:3, :3] == pytest.approx(start[:3, :3], abs=1e-3)
        assert drag((5, 0, 0)) == pytest.approx(end)
        assert "arm:" in pilot.message

    with closing(Page(rig.model, 0, None)) as page:
        player = Player(page, Recording(tmp_path / "drag.mcap"), 0, 99)
        for time, wanted in ((3.5, end), (0.1, start)):
            player.seek(time)
            player.advance(0.04)
            assert page.view.link_poses(arm)[-1] == pytest.approx(wanted, abs=1e-3)
        player.advance(2.5)
        assert page.view.link_poses(arm)[-1] == pytest.approx(end, abs=1e-3)


def test_a_pose_that_an_outage_held_up_is_dropped():
    pilot = mock.Mock(spec=Pilot, full_speed=0.1)
    with closing(Page(load_robot("phantomx"), 0, pilot)) as page:
        (panel,) = page.panels
        for delay in (5, 0.1):
            with mock.patch("limbcast.apps.viewer.panels.time") as clock:
                clock.monotonic.return_value = 100
                panel._pose_edited()
                clock.monotonic.return_value += delay
                panel.update()
            assert pilot.send.called == (delay < 1)


def test_without_viser_the_demo_says_how_to_get_it_and_carries_on():
    said = []
    with mock.patch("importlib.util.find_spec", return_value=None), ExitStack() as running:
        _show_page("tcp://127.0.0.1:1", running, said.append)
    [line] = said
    assert line.startswith("no 3D page: this needs viser: ")
    assert line.endswith(" -m pip install 'limbcast[view]'")


def test_a_tasks_objects_are_drawn_where_the_master_has_them(page):
    thing = {"name": "can", "ball": False, "centre": [0.4, 0, 0.1], "size": [0.1] * 3, "yaw": 0}
    pick = {"contact": [0.35, 0, 0.1], "approach": [1, 0, 0]}
    for centre in ([0.4, 0, 0.1], [0.2, 0.3, 0.5]):
        task = {"objects": [thing | {"centre": centre}], "picks": [pick]}
        page.view.add(Record(0, STATUS, {"task": task}))
        page.draw()
        assert page.server.scene.get_handle_by_name(
            "/floor/global/task/object 0"
        ).position == pytest.approx(centre)
    frame = page.server.scene.get_handle_by_name("/floor/global/task/pick 0")
    assert viser.transforms.SO3(frame.wxyz).as_matrix()[:, 2] == pytest.approx([-1, 0, 0])


def test_a_robot_with_legs_and_an_arm_stands_on_its_legs_and_has_both_panels():
    model = load_robot(ROOT / "examples" / "hexapod-with-arm.toml")
    with closing(Page(model, 0, mock.Mock(spec=Pilot, full_speed=0.1))) as page:
        page.draw()
        assert [type(panel).__name__ for panel in page.panels] == ["LegsPanel", "ArmsPanel"]
        node = page.server.scene.get_handle_by_name
        feet = np.array([page.view.link_poses(leg)[-1, :3, 3] for leg in model.legs])
        lowest = min(feet[:, 2].min(), -model.body.size[2] / 2)
        assert node("/floor/global").position == pytest.approx([0, 0, -lowest])
        assert len(node("/floor/support").vertices) == 6
        assert node("/floor/global/target of arm")  # So it is dragged in the body's frame.
