import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from skqp.solvers import solve_sphere_qp, solve_trust_region
from skqp.solvers.sphere._products import two_products

METHODS = ["secular", "lanczos"]
SPECTRA = {
    "normal": lambda rng, n: rng.normal(size=n),
    "few values": lambda rng, n: rng.integers(-2, 3, n).astype(float),
    "definite": lambda rng, n: rng.uniform(1, 2, n),
    "steep": lambda rng, n: np.logspace(-9, 0, n),
    "zero": lambda rng, n: np.zeros(n),
}


def string(n):
    return sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@pytest.mark.parametrize("method", METHODS)
class TestHardInputs:
    def test_hard_case_that_krylov_spaces_miss(self, method, form):
        result = solve_trust_region(form(np.diag([0.0, -20, 0])), [1, 0, -1], 1.0, method=method)
        assert result.success
        assert result.hard_case
        assert_allclose([result.fun, result.multiplier], [-10.05, 20])

    def test_hard_case_in_the_plane(self, method, rotation):
        H, g = np.diag([-4.0, 2.0]), np.array([0.0, 3.0])
        x = solve_sphere_qp(H, g, method=method).x
        assert_allclose([abs(x[0]), x[1]], [0.75**0.5, -0.5])
        Q = rotation(2)
        assert_allclose(solve_sphere_qp(Q @ H @ Q.T, Q @ g, method=method).fun, -2.75)

    def test_zero_matrix(self, method, form):
        H = form(np.zeros((2, 2)))
        result = solve_sphere_qp(H, [0, 0], 2, method=method)
        assert result.success
        assert_allclose(np.linalg.norm(result.x), 2)
        assert_allclose(solve_sphere_qp(H, [3, 4], 2, method=method).x, [-1.2, -1.6])

    def test_zero_gradient(self, method):
        inside = solve_trust_region(np.eye(2), [0, 0], 1, method=method)
        assert inside.success
        assert not inside.on_boundary
        assert not inside.x.any()
        outside = solve_trust_region(np.diag([-1, 1]), [0, 0], 1, method=method)
        assert_allclose(abs(outside.x), [1, 0], atol=1e-12)

    @pytest.mark.parametrize("solve", [solve_sphere_qp, solve_trust_region])
    def test_eigenvalues_far_apart(self, method, solve, dual_bound):
        d, g = np.array([1e5, 1, 1e-12]), np.full(3, 1e-7)
        result = solve(np.diag(d), g, 1.0, method=method)
        assert result.success
        assert_allclose(result.fun, dual_bound(d, g, 1.0), rtol=1e-8)

    @pytest.mark.parametrize("unit", [1e-150, 1e150])
    @pytest.mark.parametrize("radius", [1e-70, 1e70])
    def test_any_units(self, method, unit, radius):
        H, g = unit * np.diag([-4.0, 2.0]), unit * radius * np.array([0.0, 3.0])
        result = solve_sphere_qp(H, g, radius, method=method)
        assert result.success
        assert_allclose(result.fun, -2.75 * unit * radius**2)


def test_negative_curvature_that_the_entries_prove_is_followed():
    result = solve_trust_region(np.diag([-1, 1, 1e16]), np.zeros(3), 1.0, method="secular")
    assert result.success
    assert_allclose(np.abs(result.x), [1, 0, 0], atol=1e-12)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([1, 2, 3, 7, 40, 160]),
    spectrum=st.sampled_from(sorted(SPECTRA)),
    repeats=st.integers(1, 3),
    pull=st.sampled_from([0, 1e-7, 1e-2, 1, 1e3]),
    overlap=st.sampled_from([0, 1e-14, 1e-9, 1e-5, 1]),
    radius=st.sampled_from([1e-3, 1, 50]),
    ball=st.booleans(),
    method=st.sampled_from(["auto", "lanczos"]),
)
def test_meets_the_dual_bound(
    seed, n, spectrum, repeats, pull, overlap, radius, ball, method, rotation, dual_bound
):
    rng = np.random.default_rng(seed)
    d = np.sort(SPECTRA[spectrum](rng, n))
    d[:repeats] = d[0]
    g = pull * rng.normal(size=n) * np.where(d == d[0], overlap, 1)
    Q = rotation(n, seed)
    H = Q * d @ Q.T
    result = (solve_trust_region if ball else solve_sphere_qp)(H, Q @ g, radius, method=method)
    size = np.abs(d).max() * radius + np.linalg.norm(g) + 1e-10
    assert result.success
    assert np.linalg.norm(result.x) <= radius * (1 + 1e-14)
    assert_allclose(result.fun, dual_bound(d, g, radius, ball), rtol=0, atol=1e-12 * size * radius)
    residual = np.linalg.norm(H @ result.x + result.multiplier * result.x + Q @ g)
    assert_allclose(result.residual, residual, atol=1e-14 * size)
    lowest = d[0] + result.multiplier
    assert_allclose(result.lowest_eigenvalue, lowest, rtol=1e-2, atol=1e-9 * size / radius)


@pytest.mark.parametrize("overlap", [0, 1e-11, 1e-7])
def test_large_hard_case_by_products_in_bounded_memory(overlap, dual_bound):
    n = 50_000
    rng = np.random.default_rng(0)
    d, g = np.append(-1.002, rng.uniform(-1, 1, n - 1)), rng.normal(size=n) / n
    g[0] = overlap
    mirror = rng.normal(size=n)
    mirror /= np.linalg.norm(mirror)
    calls = []

    def reflect(vector):
        return vector - 2 * (mirror * vector).sum() * mirror

    def multiply(vector):
        calls.append(None)
        return reflect(d * reflect(vector))

    tracemalloc.start()
    result = solve_sphere_qp(LinearOperator((n, n), multiply, dtype=float), reflect(g), 10.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert result.hard_case == (overlap < 1e-9)
    assert_allclose(result.fun, dual_bound(d, g, 10.0), rtol=1e-12)
    assert result.n_products == len(calls) > 500
    assert peak < 100 * g.nbytes


def test_crowded_sparse_spectrum_is_factorised():
    n = 20_000
    order = np.random.default_rng(0).permutation(n)
    angles = np.pi * np.arange(1, n + 1) / (n + 1)
    second = np.sin(2 * angles) / np.linalg.norm(np.sin(2 * angles))
    first_value, second_value = 4 * np.sin(angles[:2] / 2) ** 2
    gap = second_value - first_value
    result = solve_sphere_qp(string(n)[order][:, order], gap / 2 * second[order])
    assert result.success
    assert result.hard_case
    assert result.n_products < 1000
    assert_allclose(result.fun, first_value / 2 - gap / 8, rtol=1e-7)


def test_wide_band_is_factorised(dual_bound):
    H = sparse.kronsum(string(200), 1e-3 * string(3)).tocsr()
    g = 1e-5 * np.random.default_rng(0).normal(size=600)
    d, Q = np.linalg.eigh(H.toarray())
    assert_allclose(solve_sphere_qp(H, g).fun, dual_bound(d, g @ Q, 1.0), rtol=1e-10)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 8, 9, 50])
def test_two_products_in_one_pass(n):
    rng = np.random.default_rng(n)
    H, vectors = rng.normal(size=(n, n)), rng.normal(size=(2, n))
    H += H.T
    assert_allclose(two_products(H, *vectors), vectors @ H, atol=1e-13)


def test_singular_matrix_in_a_wide_ball_gives_the_shortest_minimiser(rotation):
    Q = rotation(4)
    result = solve_trust_region(Q * [0, 0, 1, 2] @ Q.T, Q @ [0, 0, 1, 1], 1e9)
    assert_allclose(result.x, Q @ [0, 0, -1, -0.5])


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("n", [6, 170])
def test_equalities_match_an_explicit_null_space(form, maximize, n, dual_bound):
    rng = np.random.default_rng(n)
    H, g, A = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(3, n))
    H += H.T
    A = np.vstack([A * [[1e-8], [1], [1e8]], A[0] + A[1], np.zeros(n)])
    nearest = np.linalg.lstsq(A[[1, 3]], [0.5, 1.0])[0]
    b, Z = A @ nearest, null_space(A[:3] / np.abs(A[:3]).max(axis=1, keepdims=True))
    nearest -= Z @ (nearest @ Z)
    result = solve_sphere_qp(form(H), g, 2.0, A=sparse.csr_array(A), b=b, maximize=maximize)

    sign = -1 if maximize else 1
    d, Q = np.linalg.eigh(sign * Z.T @ H @ Z)
    rest = dual_bound(d, sign * (g + H @ nearest) @ Z @ Q, np.sqrt(4 - nearest @ nearest))
    assert result.success
    assert_allclose(result.fun, nearest @ (H @ nearest / 2 + g) + sign * rest, rtol=1e-10)
    assert_allclose(result.x - Z @ (result.x @ Z), nearest, atol=1e-12)
    assert_allclose(np.linalg.norm(result.x), 2)
    assert_allclose(result.lowest_eigenvalue, d[0] + sign * result.multiplier, rtol=1e-4)


@pytest.mark.parametrize(
    ("A", "b", "cause"),
    [
        ([[1, 0]], [2], "nearest solution has norm 2"),
        (np.eye(2), [0.5, 0], "only solution has norm 0.5"),
        ([[1, 0], [2, 0]], [0.1, 0.3], "contradict"),
        ([[0, 0]], [1], "contradict"),
    ],
)
def test_equalities_that_miss_the_sphere(A, b, cause):
    result = solve_sphere_qp(np.eye(2), [1, 1], A=A, b=b)
    assert result.status == "infeasible"
    assert cause in result.message


def test_equalities_that_leave_one_point_or_two():
    assert_allclose(solve_sphere_qp(np.eye(2), [1, 1], A=[[3, 4]], b=[5]).x, [0.6, 0.8])
    assert_allclose(solve_sphere_qp(np.eye(2), [1, 1], A=[[1, 0]], b=[0.6]).x, [0.6, -0.8])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"H": np.array([[2.0, 1], [0, 2]])}, "not symmetric"),
        ({"H": aslinearoperator(np.array([[2.0, 1], [0, 2]]))}, "not symmetric"),
        ({"H": np.diag([1, np.nan])}, "H contains NaN"),
        ({"H": np.diag([1, np.inf])}, "H contains infinity"),
        ({"H": np.ones((2, 3))}, "square"),
        ({"g": [1, 2, 3]}, "2 entries"),
        ({"radius": 0}, "radius"),
        ({"radius": -1}, "radius"),
        ({"radius": np.inf}, "radius"),
        ({"g": [1e200, 0], "radius": 1e-200}, "overflows"),
        ({"b": [1]}, "without A"),
        ({"A": [[1, 2, 3]]}, "2 columns"),
        ({"method": "newton"}, "method"),
        ({"max_iter": 0}, "max_iter"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve_sphere_qp(**{"H": np.eye(2), "g": [1, 1], **change})


@pytest.mark.parametrize("max_iter", [1, 30, 200])
def test_iteration_limit_returns_a_feasible_point(max_iter):
    result = solve_sphere_qp(string(2000), np.full(2000, 1e-9), method="lanczos", max_iter=max_iter)
    assert result.status == "iteration_limit"
    assert "max_iter" in result.message
    assert_allclose(np.linalg.norm(result.x), 1)


def test_single_precision_products_stall_until_tol_is_raised():
    d = np.linspace(-1, 1, 300, dtype=np.float32)
    H = LinearOperator((300, 300), lambda v: d * v.astype(np.float32), dtype=np.float32)
    assert solve_sphere_qp(H, np.ones(300)).status == "stalled"
    assert solve_sphere_qp(H, np.ones(300), tol=1e-5).success


def test_operator_that_returns_its_argument():
    H = LinearOperator((200, 200), lambda vector: vector, dtype=float)
    assert_allclose(solve_trust_region(H, np.ones(200), 100).x, -1)


def test_threads_share_a_read_only_matrix(rotation, tmp_path):
    Q = rotation(200)
    H = Q * np.logspace(-8, 0, 200) @ Q.T
    np.save(tmp_path / "H.npy", H + H.T)
    H = np.load(tmp_path / "H.npy", mmap_mode="r")
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda _: solve_trust_region(H, Q[0], 1e5), range(3)))
    assert results[0].success
    assert_array_equal(H, H.T)
    assert_allclose([result.fun for result in results], results[0].fun, rtol=1e-9)


def test_verbose_and_history(capsys):
    result = solve_trust_region(string(300), np.ones(300), 1.0, method="lanczos", verbose=1)
    assert "relative residual" in capsys.readouterr().out
    assert_allclose(result.history[-1], result.fun)


def test_ctrl_c(interrupt):
    H = aslinearoperator(string(300_000))
    interrupt(lambda: solve_sphere_qp(H, np.zeros(300_000)))


@pytest.mark.parametrize("seed", range(8))
def test_the_only_solution_of_nearly_dependent_rows_is_on_the_sphere(seed, rotation):
    A, x = np.array([[1, 1, 0], [1, 1.001, 0], [0, 0, 1]]), rotation(3, seed)[0]
    result = solve_sphere_qp(np.eye(3), np.ones(3), A=A, b=A @ x)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-11)
    assert solve_sphere_qp(np.eye(3), np.ones(3), 1 + 1e-9, A=A, b=A @ x).status == "infeasible"


def test_an_objective_that_overflows_is_refused():
    with pytest.raises(ValueError, match="objective overflows"):
        solve_sphere_qp(np.eye(3), np.ones(3), 1e200)
