"""Metric unfolding: rows and columns of a table on one map."""
