"""The planner of the legs, and the moves that it puts together: rising, walking and stopping."""
