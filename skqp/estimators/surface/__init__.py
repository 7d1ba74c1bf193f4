"""Smooth, bounded surfaces over scattered sites."""
