import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from threadpoolctl import threadpool_info, threadpool_limits

from skqp.solvers.common import threads
from skqp.solvers.common.blas_threads import BLAS_LIMIT, BlasLimit


class PerThreadLibrary(threading.local):
    internal_api = "mkl"
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture
def in_other_thread():
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *arguments: pool.submit(function, *arguments).result()


@pytest.fixture
def per_thread(monkeypatch):
    monkeypatch.setattr(threadpoolctl, "__version__", "3.7.0")
    library = PerThreadLibrary()
    return library, BlasLimit([library])


def test_the_last_thread_to_leave_restores_the_limit(in_other_thread):
    usual, default = blas_threads(), threads.thread_count(None)
    other = BLAS_LIMIT.hold()
    with BLAS_LIMIT.hold():
        in_other_thread(other.__enter__)
    assert in_other_thread(blas_threads) == {1}
    assert threads.thread_count(None) == default
    in_other_thread(other.__exit__, None, None, None)
    assert blas_threads() == in_other_thread(blas_threads) == usual


def test_other_threads_can_set_the_limit_after_a_hold(in_other_thread):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    with BLAS_LIMIT.hold():
        pass
    assert in_other_thread(limited) == {1}


def test_a_callers_own_limit_is_kept():
    with threadpool_limits(1):
        with BLAS_LIMIT.hold():
            assert threads.thread_count(None) == 1
        assert blas_threads() == {1}


def test_each_thread_restores_a_limit_of_its_own(per_thread, in_other_thread):
    library, limit = per_thread
    other = limit.hold()
    with limit.hold():
        in_other_thread(other.__enter__)
        assert library.num_threads == 1
    assert (library.num_threads, in_other_thread(lambda: library.num_threads)) == (4, 1)
    in_other_thread(other.__exit__, None, None, None)
    assert in_other_thread(lambda: library.num_threads) == 4


def test_a_team_limits_each_of_its_threads(per_thread, monkeypatch):
    library, limit = per_thread
    monkeypatch.setattr(threads, "BLAS_LIMIT", limit)
    barrier = threading.Barrier(3, timeout=30)

    def count(_):
        barrier.wait()
        return library.num_threads

    with threads.Team(3) as team:
        assert team.map(count, range(3)) == [1, 1, 1]
    assert library.num_threads == 4
