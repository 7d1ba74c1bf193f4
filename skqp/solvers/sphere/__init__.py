"""Quadratics on spheres, solved globally."""
