import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cmbot_facts
from limbcast_gaits.algorithms.periodic import PeriodicGait
from limbcast_gaits.algorithms.stride_search import longest_stroke
from limbcast_gaits.catalogue import BUILT_IN
from limbcast_gaits.cycle import Cycle
from limbcast_gaits.gait_file import gait_text, parse_gait
from limbcast_gaits.stability import stability_margins
from limbcast_gaits.velocity_fitting import fit_velocity
from limbcast_gaits.walker import Velocity, Walker, legs_of, scaled
from limbcast_shared.errors import BadInput, Refused
from limbcast_shared.files.robot.loader import load_robot, parse_robot, robot_path
from support import ROOT
from walk_checks import assert_sound, body_velocities, on_floor

WALKER = Walker(load_robot("cmbot"))
VELOCITIES = st.builds(
    Velocity, st.floats(-0.4, 0.4), st.floats(-0.2, 0.2), st.floats(-1, 1)
).filter(lambda velocity: max(map(abs, velocity)) > 1e-3)

# Forward (m/s), sideways (m/s) and turning (rad/s), as the release ea7c081 planned them. In MuJoCo,
# docs/gaits.md measures forward speeds that are 4 to 6 % above these.
TOP_SPEEDS = {
    "tripod": Velocity(0.319, 0.124, 0.529),
    "ripple": Velocity(0.206, 0.080, 0.340),
    "wave": Velocity(0.094, 0.035, 0.149),
    "evolutionary": Velocity(0.074, 0.029, 0.145),
    "four-point": Velocity(0.104),
}
# The parts of a mixed velocity use the same joints, so their shares of the top speeds add up.
# Together they must reach at least this much before a gait may slow down.
LEAST_TOTAL_SHARE = 0.9


@settings(max_examples=25)
@given(st.sampled_from(["tripod", "wave", "ripple"] * 3 + ["evolutionary"]), VELOCITIES)
def test_a_cycle_is_sound_and_goes_the_wanted_way(name, wanted):
    fitted = fit_velocity(WALKER, BUILT_IN[name], wanted)
    feet = np.concatenate([fitted.feet, fitted.feet[:1]])
    assert_sound(WALKER, feet)
    made = body_velocities(feet).mean(axis=0)
    share = made @ wanted / np.dot(wanted, wanted)
    assert made == pytest.approx(np.multiply(wanted, share), abs=2e-3)
    assert made == pytest.approx(fitted.velocity, abs=2e-3)
    if fitted.limit is None:
        assert share == pytest.approx(1, abs=0.05)
    else:
        assert 0 < share < 1
        assert np.abs(made / TOP_SPEEDS[name]).sum() > LEAST_TOTAL_SHARE


@pytest.mark.parametrize(
    ("name", "axis"),
    [(name, axis) for name, top in TOP_SPEEDS.items() for axis in range(3) if top[axis]],
)
def test_each_gait_keeps_its_top_speed_in_each_direction(name, axis):
    direction = np.eye(3)[axis]
    fitted = fit_velocity(WALKER, BUILT_IN[name], Velocity(*9 * direction))
    made = body_velocities(np.concatenate([fitted.feet, fitted.feet[:1]])).mean(axis=0)
    assert made == pytest.approx(TOP_SPEEDS[name] * direction, rel=0.03, abs=1e-3)


def test_an_impossible_velocity_is_slowed_to_nearly_the_fastest():
    slowed = fit_velocity(WALKER, BUILT_IN["tripod"], Velocity(vx=5))
    assert "would turn faster" in slowed.limit
    assert fit_velocity(WALKER, BUILT_IN["tripod"], scaled(slowed.velocity, 0.99)).limit is None
    assert fit_velocity(WALKER, BUILT_IN["tripod"], scaled(slowed.velocity, 1.03)).limit


def test_four_point_visits_the_published_points_in_order():
    feet = BUILT_IN["four-point"](WALKER, Velocity(vx=0.06)).feet * 1000
    # Outward, forward and up from each mount: front-down, back-down, back-up, front-up.
    published = [
        (95.353, 55.052, -129.104),
        (95.353, -55.052, -129.104),
        (150.594, -86.945, -52.891),
        (150.594, 86.945, -52.891),
    ]
    for leg, (x, y, *_) in enumerate(cmbot_facts.LEGS.values()):
        points = [(x + ahead, y + math.copysign(out, y), z) for out, ahead, z in published]
        distances = np.linalg.norm(feet[:, leg, None] - points, axis=-1)
        assert distances.min(axis=0).max() < 1e-6
        visits = (distances.argmin(axis=0) - distances[:, 0].argmin()) % len(feet)
        assert (np.diff(visits) > 0).all()
    with pytest.raises(Refused, match="straight only"):
        fit_velocity(WALKER, BUILT_IN["four-point"], Velocity(vx=0.05, turn=0.1))


def test_the_evolutionary_gait_moves_the_body_in_one_of_its_seven_steps():
    feet = BUILT_IN["evolutionary"](WALKER, Velocity(vx=0.06)).feet
    moving = np.abs(body_velocities(feet)[:, 0]) > 1e-9
    heights = (feet[:-1, :, 2] - feet[..., 2].min())[moving]
    assert (np.diff(moving.astype(int)) == 1).sum() == 2  # One stroke for each tripod.
    assert np.sort(heights) == pytest.approx(
        np.tile([0, 0, 0, 0.05, 0.05, 0.05], (len(heights), 1))
    )


# By exhaustive search on a 0.2 mm grid.
STRIDES = {
    129.1: {0: 183.4, 15: 149.8, 30: 134.4, 45: 129.6, 60: 128.6, 90: 126.8},
    100: {0: 226.8, 15: 185.4, 30: 166.2, 45: 160.4, 60: 160.4, 90: 160.4},
}


def check_stride(heading, height, seed, exhaustive):
    lengths = []
    for leg in legs_of(WALKER):
        stroke = longest_stroke(WALKER, leg, math.radians(heading), -height / 1000, seed)
        x, y, yaw, *_ = cmbot_facts.LEGS[leg.name]
        line = (np.linspace(*stroke, 5000) * 1000 - complex(x, y)) * np.exp(-1j * math.radians(yaw))
        assert cmbot_facts.reachable(line.real, line.imag, height).all()
        assert (stroke.start - stroke.end) / stroke.length == pytest.approx(
            np.exp(1j * math.radians(heading))
        )
        lengths.append(stroke.length * 1000)
    assert 0.98 * exhaustive <= min(lengths) <= exhaustive + 0.6


@pytest.mark.parametrize("height", STRIDES)
def test_the_stride_search_matches_the_exhaustive_table(height):
    for seed, (heading, length) in enumerate(STRIDES[height].items()):
        check_stride(heading, height, seed, length)


def test_every_seed_finds_the_stroke_that_grazes_the_hole_in_the_workspace():
    exhaustive = cmbot_facts.exhaustive_stride(-72, 60)
    for seed in range(20):
        check_stride(-72, 60, seed, exhaustive)


def test_the_margin_is_the_distance_to_the_nearest_edge_of_the_hull():
    feet = np.array([[2 + 1j, -1 + 1j, -1 - 3j, 2 - 3j, 0.1j]] * 2)
    down = np.array([[True] * 5, [True, False, True, True, False]])
    assert stability_margins(feet, down) == pytest.approx([1, -1])


def spoiled(change):
    def gait(walker, velocity):
        feet = BUILT_IN["tripod"](walker, velocity).feet
        change(feet)
        return Cycle(feet)

    return gait


@pytest.mark.parametrize(
    ("gait", "words"),
    [
        (spoiled(lambda feet: feet[3, 1].fill(math.nan)), "left_middle is not a finite"),
        (
            spoiled(lambda feet: np.add(feet[:, 0, 1], 0.2, out=feet[:, 0, 1])),
            "left_front cannot reach",
        ),
        (spoiled(lambda feet: np.add(feet[5, 3, 0], 0.003, out=feet[5, 3, :1])), "is dragged"),
        (spoiled(lambda feet: np.add(feet[:, 0, 2], 0.005, out=feet[:, 0, 2])), "unstable"),
        (lambda walker, velocity: Cycle(np.tile(walker.stance, (9, 1, 1))), "never steps"),
        (lambda walker, velocity: walker.stance, "not a limbcast.Cycle"),
        (lambda walker, velocity: Cycle(np.zeros((9, 4, 3))), "poses of 6 feet"),
    ],
)
def test_a_bad_cycle_is_refused_with_the_reason(gait, words):
    with pytest.raises(Refused, match=words):
        fit_velocity(WALKER, gait, Velocity(vx=0.05))


def test_slow_joints_get_a_longer_swing():
    slow = Walker(parse_robot(robot_path("cmbot").read_text().replace("= 354", "= 90")))
    usual, slowed = (
        fit_velocity(each, BUILT_IN["tripod"], Velocity(vx=0.03)) for each in (WALKER, slow)
    )
    assert slowed.limit is None
    steps_in_the_air = [(~on_floor(each.feet)[:, 0]).sum() for each in (usual, slowed)]
    assert steps_in_the_air[1] > 1.5 * steps_in_the_air[0]


def test_a_stored_gait_file_of_format_1_is_read_walked_and_written_again():
    stored = ROOT / "tests/release/samples/gaits/every-key-1.toml"
    gait = parse_gait(stored.read_text(), "g.toml")
    assert gait == PeriodicGait(
        "ripple", 1.5, 0.75, 0.025, 0.01, 0.005, 0.4, 0.3, (("left_rear", 0.025),)
    )
    assert fit_velocity(WALKER, gait, Velocity(vx=0.05)).limit is None
    assert parse_gait(gait_text(gait, "a\ncomment"), "g.toml") == gait
    with pytest.raises(BadInput, match=r"g\.toml, line 2.*did you mean 'lift_mm'"):
        parse_gait("format = 1\nlift = 30", "g.toml")
