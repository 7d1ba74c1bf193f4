"""Factorisations, orderings, saddle-point systems and splittings."""
