"""The inner solvers, which project onto the constraints."""
