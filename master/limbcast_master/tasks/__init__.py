"""Pick-and-place tasks for several arms.

A task is planned whole before anything moves. The `scheduler` chooses which arm does which job.
`pick_and_place` and `two_arm_jobs` break a job into steps, from `grasp_poses`, `place_poses` and
the `transit_paths` between them. The `schedule_builder` checks each step for collisions and orders
it among those of the other arms. The `executor` then carries the `plan` out, and notes its
`progress`. Values are in SI units, and points and directions in the global frame.
"""
