"""Data sets and problem generators."""

from skqp.datasets.coil import fetch_coil20
from skqp.datasets.letters import load_letters

__all__ = ["fetch_coil20", "load_letters"]
