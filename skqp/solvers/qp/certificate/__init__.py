"""Proofs of optimality, infeasibility and unboundedness."""
