"""Data sets and problem generators."""
