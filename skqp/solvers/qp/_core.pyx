# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False, binding=False
"""The compiled layer of `solve_qp`. Each part sits beside the Python that drives it.

The parts form one extension, so that they call each other without Python and build as one.
"""

import numpy as np

from skqp.solvers.qp.budget import NotConvex

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from cpython.bytearray cimport PyByteArray_AS_STRING
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, frexp, hypot, isfinite, isinf, ldexp, log, sqrt
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset, strlen

include "linalg/vectors.pxi"
include "linalg/operators.pxi"
include "linalg/rows.pxi"
include "linalg/spectrum.pxi"
include "linalg/saddle.pxi"
include "polyhedron.pxi"
include "prepare/fingerprint.pxi"
include "prepare/plain.pxi"
include "prepare/presolve.pxi"
include "prepare/units.pxi"
include "certificate/optimality.pxi"
include "certificate/infeasibility.pxi"
include "projection/base.pxi"
include "projection/newton.pxi"
include "projection/interior.pxi"
include "methods/iteration.pxi"
include "methods/face.pxi"
include "methods/stall.pxi"
