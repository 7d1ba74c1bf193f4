# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Finding repeated rows in one pass, and sharing a coefficient among them."""

import numpy as np

from libc.math cimport copysign, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy


cdef inline uint64_t scramble(uint64_t bits) noexcept nogil:
    bits = (bits ^ bits >> 32) * 0x9E3779B97F4A7C15ULL
    return bits ^ bits >> 29


cdef inline uint64_t folded(double value) noexcept nogil:
    """Return the bits of a value, with its sign and exponent among the lowest as well."""
    cdef uint64_t bits
    value += 0.0  # turns -0 into 0
    memcpy(&bits, &value, sizeof(bits))
    return bits ^ bits >> 41


cdef inline uint64_t factor(uint64_t column) noexcept nogil:
    """Return an odd number that looks random. A row's key is its product with these."""
    return scramble((column + 1) * 0xD6E8FEB86659FD92ULL) | 1


def first_occurrences(const double[::1] values, const int64_t[::1] starts,
                      const int64_t[::1] columns, const double[::1] targets,
                      const double[::1] costs):
    """Return, for each row, the first that has its entries and target. Rows of no cost stay alone.

    The rows are those of a canonical CSR matrix, or dense if `starts` and `columns` are None.
    """
    cdef int64_t n_rows = len(costs), mask = (1 << int(2 * n_rows).bit_length()) - 1
    cdef int64_t width = len(values) // n_rows, row, other, slot, k, at, other_at
    cdef bint is_dense = starts is None
    cdef uint64_t key
    firsts = np.arange(n_rows, dtype=np.int64)
    cdef int64_t[::1] first = firsts, table = np.full(mask + 1, -1, np.int64)
    cdef uint64_t[::1] keys = np.empty(n_rows, np.uint64)
    cdef uint64_t[::1] factors = np.empty(width if is_dense else 0, np.uint64)
    with nogil:
        for k in range(factors.shape[0]):
            factors[k] = factor(k)
        for row in range(n_rows):
            if costs[row] == 0:
                continue
            if not is_dense:
                width = starts[row + 1] - starts[row]
            at = row * width if is_dense else starts[row]
            key = folded(targets[row])
            if is_dense:
                for k in range(width):
                    key += folded(values[at + k]) * factors[k]
            else:
                for k in range(width):
                    key += folded(values[at + k]) * factor(columns[at + k])
            keys[row] = key
            slot = scramble(key) & mask
            while table[slot] >= 0:
                other = table[slot]
                if keys[other] == key and targets[other] == targets[row] and (
                    is_dense or starts[other + 1] - starts[other] == width
                ):
                    other_at = other * width if is_dense else starts[other]
                    k = 0
                    while k < width and values[at + k] == values[other_at + k] and (
                        is_dense or columns[at + k] == columns[other_at + k]
                    ):
                        k += 1
                    if k == width:
                        first[row] = other
                        break
                slot = (slot + 1) & mask
            else:
                table[slot] = row
    return firsts


def share_out(const double[::1] x, const int64_t[::1] support, const int64_t[::1] firsts,
              const double[::1] bounds, const double[::1] totals):
    """Fill the `bounds` of row ``support[j]`` and its repeats, which sum to its total, with x[j].

    Returns the shares, and for each its j and its row.
    """
    cdef int64_t j, row, count = 0, most = np.bincount(firsts)[support].sum()
    cdef double left, share
    cdef bint is_full
    shares, places = np.empty(most), np.empty((2, most), np.int64)
    cdef double[::1] out = shares
    cdef int64_t[:, ::1] place = places
    cdef int64_t[::1] following = np.full(len(firsts), -1, np.int64)
    with nogil:
        for row in range(firsts.shape[0] - 1, -1, -1):
            if firsts[row] != row:
                following[row] = following[firsts[row]]
                following[firsts[row]] = row
        for j in range(x.shape[0]):
            row, left = support[j], fabs(x[j])
            is_full = left >= totals[row]
            while row >= 0 and (left > 0 or is_full):
                share = bounds[row] if is_full or left > bounds[row] else left
                out[count], place[0, count], place[1, count] = copysign(share, x[j]), j, row
                count += 1
                left -= share
                row = following[row]
    return shares[:count], places[0, :count], places[1, :count]
