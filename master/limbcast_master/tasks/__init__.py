"""Pick-and-place tasks for several arms.

A task is planned whole before anything moves. The `scheduler` chooses which arm does which job.
`pick_and_place` and `two_arm_jobs` break a job into steps, from `grasp_poses`, `place_poses` and
the `tool_lines` near them. `support` knows what rests on what. The `schedule_builder` finds the
routes in between, checks each step for collisions, and orders it among those of the other arms. The
`executor` then carries the `plan` out, and notes its `progress`. After a drop, or an edit of the
scene, the `task_runner` has the rest planned anew.

Values are in SI units, and points and directions in the global frame.

In this package, a job is one pick or one move of a task, and a `Step` is one motion, grip or
release. The rows of a trajectory are the master's time steps of 20 ms, as elsewhere.
"""
