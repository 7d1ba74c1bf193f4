import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl
from packaging.version import Version
from threadpoolctl import threadpool_info, threadpool_limits

from skqp.solvers.common import threads
from skqp.solvers.common.blas_threads import BLAS_LIMIT, BlasLimit


class PerThreadLibrary(threading.local):
    internal_api = "mkl"
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


def blas_threads(libraries=None):
    return {
        info["num_threads"]
        for info in libraries or threadpool_info()
        if info["user_api"] == "blas" and info.get("threading_layer") != "disabled"
    }


@pytest.fixture
def two_threads():
    """Give BLAS two threads, without reserving its limit for the main thread."""
    before = threadpool_limits(2, "blas")
    with threadpool_limits(None):
        pass
    yield
    with before:
        pass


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


def test_a_build_without_threads_does_not_lower_the_default():
    serial, threaded = PerThreadLibrary(), PerThreadLibrary()
    serial.threading_layer, serial.num_threads = "disabled", 1
    assert BlasLimit([serial, threaded]).usual_threads() == 4


def test_a_callers_own_limit_is_kept():
    with threadpool_limits(1):
        with BLAS_LIMIT.hold():
            assert threads.thread_count(None) == 1
        assert blas_threads() == {1}


def test_a_limit_that_ends_during_a_hold_is_not_brought_back(two_threads, in_other_thread):
    other = in_other_thread(lambda: threadpool_limits(1).__enter__())
    with BLAS_LIMIT.hold():
        in_other_thread(other.__exit__, None, None, None)
    assert blas_threads() == {2}


@pytest.mark.skipif(Version(threadpoolctl.__version__) < Version("3.8"), reason="it leaves no sign")
def test_a_limit_that_begins_during_a_hold_does_not_stick(two_threads, in_other_thread):
    with BLAS_LIMIT.hold():
        other = in_other_thread(lambda: threadpool_limits(1).__enter__())
    assert (blas_threads(), BLAS_LIMIT.usual_threads()) == ({1}, 2)
    waiting = [thread for thread in threading.enumerate() if thread.name == "skqp BLAS"]
    in_other_thread(other.__exit__, None, None, None)
    waiting[0].join(30)
    assert blas_threads() == {2}


def test_a_hold_works_while_another_thread_has_set_the_limit(in_other_thread):
    def held():
        with BLAS_LIMIT.hold():
            return blas_threads()

    with threadpool_limits(2):
        usual = blas_threads()
        assert (in_other_thread(held), blas_threads()) == ({1}, usual)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_during_a_hold_has_the_usual_limit(two_threads, in_other_thread):
    other = BLAS_LIMIT.hold()
    in_other_thread(other.__enter__)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        in_other_thread(other.__exit__, None, None, None)
        child = pool.apply(threadpool_info)
    assert blas_threads(child) == {2}


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"])
@pytest.mark.parametrize(("text", "count"), [("3", 3), ("5,2", 5), ("0", None), ("many", None)])
def test_without_a_known_blas_the_environment_decides(monkeypatch, name, text, count):
    monkeypatch.setattr(os, "environ", {name: text})
    assert BlasLimit([]).usual_threads() == (count or os.cpu_count())


def test_each_thread_restores_a_limit_of_its_own(per_thread, in_other_thread):
    library, limit = per_thread
    other = limit.hold()
    with limit.hold():
        in_other_thread(other.__enter__)
        assert (library.num_threads, limit.usual_threads()) == (1, 4)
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
