# What shows that a matrix has not changed, without a copy of it.

cdef extern from "qp/prepare/fingerprint.h" nogil:
    enum: STREAMS
    void take_fingerprint(const char*, int64_t, uint64_t*)


def fingerprint(data):
    """Return a few bytes that any change to a C-contiguous array alters."""
    cdef Py_buffer view
    cdef uint64_t[STREAMS] state
    PyObject_GetBuffer(data, &view, PyBUF_C_CONTIGUOUS)
    take_fingerprint(<char*>view.buf, view.len, state)
    PyBuffer_Release(&view)
    return (<char*>state)[:sizeof(state)]
