"""Metric unfolding: the block steps, the starts and the placement of new rows."""
