"""What concerns a walker's legs and arms together.

One planner serves the legs and another the arms, and neither knows of the other. This folder joins
them:

- `coordinator.py` keeps both informed of what the other does.
- `mass_distribution.py` finds the centre of mass, with the arms and what they hold.
- `interference.py` checks the legs' motion and the arms' against each other.
- `leg_lending.py` lifts a leg out of the stance, so that it can be moved like an arm.
- `fetching.py` runs a task whose objects are out of reach. `base_placement.py` chooses where to
  stand for it, and `base_routes.py` how to get there.
"""
