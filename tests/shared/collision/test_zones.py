"""Forbidden zones, along whole paths."""

import numpy as np
import pytest

from arm_support import built_in
from limbcast_shared.collision.zones import ForbiddenZones
from limbcast_shared.errors import Refused
from limbcast_shared.files.robot.loader import parse_robot

WALL = "[zones.wall]\ncentre_mm = [100, 0, 201.5]\nsize_mm = [2, 0.1, 50]\n"


def zones_of(text):
    return ForbiddenZones(parse_robot(text).limbs[0])


def test_a_thin_wall_stops_a_link_between_two_distant_targets():
    zones = zones_of(built_in("katana", WALL).replace("link_radius_mm = 30", ""))
    ends = np.radians([[-77, 0, 0, 0], [60, 0, 0, 0]])
    assert [zones.describe_intrusion(tuple(joints)) for joints in ends] == [None, None]
    with pytest.raises(Refused, match="the link after shoulder") as refusal:
        zones.check_path(ends, ends[0])
    assert (refusal.value.limb, refusal.value.joint) == ("arm", "shoulder")
    assert refusal.value.value < refusal.value.limit
    raised = ends + np.radians([0, -30, 0, 0])
    assert zones.find_intrusion(raised, raised[0]) is None


def test_an_arm_inside_a_zone_may_leave_it_but_go_no_deeper():
    zones = zones_of(built_in("katana", WALL))
    start, out, deeper = np.radians([[10, 0, 0, 0], [60, 0, 0, 0], [5, 0, 0, 0]])
    assert "inside the forbidden zone 'wall'" in zones.describe_intrusion(tuple(start))
    assert zones.find_intrusion(np.array([start, out]), start) is None
    # The link's axis passes the wall's nearest edge, 99 mm from the tower, at 5°.
    gap = zones.find_intrusion(np.array([start, deeper]), start).gap
    assert gap == pytest.approx(0.099 * np.sin(np.radians(5)) - 0.03, abs=5e-4)
