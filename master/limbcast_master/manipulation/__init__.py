"""Plans the motion of arms: paths, their timing, and tracking.

`planner` answers the clients' commands. For a move, `move_planning` computes a trajectory, with
`route_planning` or `straight_line`, and `time_parameterization`. The `arm_coordinator` then has the
slaves approve it, chooses a start time free of `arm_conflicts`, and checks the arrival, allowing
for `gravity_sag`.

`arm` holds the state of one arm, and `gripper` works its tool. In `tracking`, the master only sends
a `pose_feed`, and the slave finds the joint positions.

`arm_surroundings` gathers what an arm must keep clear of. `scene_guard`, `tracking_brake` and
`homing_check` guard the motions that the planning of a move does not cover, and `held_objects`
tells the scene what the tools have moved.
"""
