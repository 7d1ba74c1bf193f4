"""Data sets and problem generators."""

from skqp.datasets.coil import fetch_coil20
from skqp.datasets.letters import load_letters
from skqp.datasets.quadratic import make_qp

__all__ = ["fetch_coil20", "load_letters", "make_qp"]
