"""Convex quadratic programs by projection-type methods."""
