"""Strategies for arrays: odd sizes and values first, then an odd way of storing them."""

import numpy as np
from hypothesis import strategies as st
from scipy import sparse

EXTREMES = [0.0, 5e-324, 1e-300, 1e-40, 1e20, 3e38, 1e154, 1e300, -1.7e308, np.inf, np.nan]


def one_of(*values):
    return st.sampled_from(values)


def mostly(usual, *rare):
    """Give `usual` four times in five, so that most cases get past the checks of input."""
    return st.sampled_from([usual] * 4 * len(rare) + list(rare))


generators = st.integers(0, 2**32).map(np.random.default_rng)
# The larger sizes lie on both sides of the tiles, panels, batches and strips.
short = st.integers(1, 9) | one_of(2, 15, 16, 17, 31, 33, 65, 130)
long = st.integers(1, 70) | one_of(127, 129, 145, 257, 385, 700)


@st.composite
def values(draw, *shape):
    """An array of doubles, with ties, zeros, wide ranges or a few extreme entries."""
    rng = draw(generators)
    array = rng.normal(size=shape)
    kind = draw(one_of("normal", "normal", "integers", "zeros", "repeats", "wide", "offset"))
    if kind == "integers":
        array = array.round()
    elif kind == "zeros":
        array *= rng.random(shape) < draw(one_of(0.3, 0.05, 0))
    elif kind == "repeats" and array.size:
        array = array[rng.integers(1 + len(array) // 4, size=len(array))]
        array += draw(one_of(0, 1e-15, 1e-9)) * rng.normal(size=shape)
    elif kind == "wide":
        array *= 10.0 ** rng.integers(-12, 12, size=draw(one_of(shape, shape[-1:])))
    elif kind == "offset":
        array += 1e9
    array *= draw(mostly(1, 1e-310, 1e-160, 1e-20, 1e20, 1e150, 1e280))
    for _ in range(draw(mostly(0, 1, 3)) if array.size else 0):
        array.flat[rng.integers(array.size)] = draw(one_of(*EXTREMES))
    return array


def _unaligned(array):
    return np.frombuffer(b"." + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


LAYOUTS = {
    "plain": np.array,
    "by columns": np.asfortranarray,
    "backwards": lambda array: np.flip(np.flip(array).copy()),
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "broadcast": lambda array: np.broadcast_to(array[:1], array.shape),
    "read-only": lambda array: np.broadcast_to(array, array.shape),
    "unaligned": _unaligned,
    "swapped": lambda array: array.astype(array.dtype.newbyteorder()),
}


@st.composite
def dense(draw, array):
    """The array in some type and layout."""
    dtype = draw(one_of(*"ddddddff") | mostly("d", "e", "g", "l", "b", "B", "?"))
    with np.errstate(all="ignore"):
        return LAYOUTS[draw(one_of(*LAYOUTS))](array.astype(dtype))


@st.composite
def compressed(draw, array):
    """The matrix with stored zeros, repeats, shuffled indices or, rarely, an impossible index."""
    rng, by_rows = draw(generators), draw(mostly(True, False))
    lines = array if by_rows else array.T
    major, minor = np.nonzero((lines != 0) | (rng.random(lines.shape) < draw(one_of(0, 0.2))))
    copies = rng.integers(1, draw(one_of(2, 3)), size=len(major))
    data = np.repeat(lines[major, minor] / copies, copies)
    major, minor = np.repeat(major, copies), np.repeat(minor, copies)
    order = np.lexsort((rng.random(len(major)) if draw(st.booleans()) else minor, major))
    kind = one_of(sparse.csr_array, sparse.csr_matrix) if by_rows else one_of(sparse.csc_array)
    matrix, index = draw(kind)(array.shape), draw(one_of(np.int32, np.int64))
    layouts = mostly("plain", "strided", "read-only", "unaligned").map(LAYOUTS.get)
    indices = minor[order].astype(index)
    starts = np.searchsorted(major, np.arange(len(lines) + 1)).astype(index)
    is_damaged = len(major) > 0 and draw(st.integers(0, 15)) == 15
    if is_damaged:
        victim = draw(one_of(indices, starts))
        victim[rng.integers(len(victim))] = draw(one_of(-1, lines.shape[1], 10**6))
    with np.errstate(all="ignore"):
        matrix.data = draw(layouts)(data[order].astype(draw(mostly("d", "f", "l"))))
    matrix.indices, matrix.indptr = draw(layouts)(indices), draw(layouts)(starts)
    if is_damaged or draw(mostly(True, False)):
        return matrix
    return matrix.copy().asformat(draw(one_of("coo", "lil", "bsr")))


def stored(array, *, may_be_sparse=True):
    """The array, dense or sparse."""
    if may_be_sparse and array.ndim == 2:
        return dense(array) | compressed(array)
    return dense(array)


def arrays(*shape, may_be_sparse=True):
    return values(*shape).flatmap(lambda array: stored(array, may_be_sparse=may_be_sparse))


@st.composite
def symmetric(draw, order, *, definite):
    factor = draw(values(order, draw(one_of(order, order + 3, 1 + order // 2))))
    with np.errstate(all="ignore"):
        matrix = factor @ factor.T + draw(one_of(0, 1, 1 if definite else -3)) * np.eye(order)
    return draw(stored(matrix))


@st.composite
def labels(draw, X):
    """Classes at random, or by the first column, which leaves few support vectors."""
    rng, n_classes, n_rows = draw(generators), draw(one_of(2, 2, 3, 7)), X.shape[0]
    if sparse.issparse(X) or draw(st.booleans()):
        return rng.integers(n_classes, size=n_rows)
    ranks = X[:, 0].argsort().argsort()
    return (n_classes * ((ranks + 0.5) / n_rows) ** draw(one_of(1, 30))).astype(int)


def edit(draw, array):
    """Change some entries or, in a sparse matrix, perhaps an index, in place."""
    rng = draw(generators)
    if hasattr(array, "indptr") and array.indices.size and draw(mostly(False, True)):
        array.indices[rng.integers(array.indices.size)] = draw(one_of(0, 1, -1, 10**6))
        return
    entries = array.data if sparse.issparse(array) else array
    if entries.size and entries.dtype.kind == "f":
        where = draw(one_of(slice(None), rng.integers(entries.size)))
        with np.errstate(all="ignore"):
            entries.flat[where] *= draw(one_of(1.01, 2, 0, -1) | mostly(1, *EXTREMES))
