"""Forward and inverse kinematics (IK) for legs and arms, in metres and radians.

Other code uses these:

- `chain.Chain` has a limb's geometry, its limits and its forward kinematics.
- `solver.IKSolver` finds the joints that reach a `target.Target`, for a limb of any shape.
- `batch_ik.BatchIK` does that for many legs and points at once.
- `pose_objectives` and `start_pose_search` rate poses, and find good ones to work from.

The remaining files are the methods among which `IKSolver` chooses.
"""
