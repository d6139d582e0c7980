"""Forward and inverse kinematics (IK) for legs and arms, in metres and radians.

The tip is a limb's foot or tool. A branch is one of the several configurations in which a limb can
reach the same target, such as with its elbow above or below.

Other code uses these:

- `chain.Chain` has a limb's geometry, its limits and its forward kinematics.
- `solver.IKSolver` finds the joints that reach a `target.Target`, for a limb of any shape.
- `batch_ik.BatchIK` does that for many legs and points at once.
- `pose_objectives` and `start_pose_search` rate poses, and find good ones to work from.
- `tracking_report` measures how well an arm has followed a path.
- `sample_motions` finds motions for the demo.

The remaining files are the methods among which `IKSolver` chooses.
"""
