import os
import threading
import time

import joblib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from skqp.solvers.threads import Team, checkpoint, run_tasks, single_threaded_blas, thread_count


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def wait_to_be_cancelled(item):
    if item == "fails":
        raise ZeroDivisionError
    for _ in range(3000):
        checkpoint()
        time.sleep(0.01)


@pytest.mark.parametrize("n_threads", [1, 3])
def test_outputs_keep_their_order(n_threads):
    with Team(n_threads) as team:
        assert team.map(str, range(100)) == list(map(str, range(100)))
        assert team.map(str, []) == []


def test_the_first_error_stops_the_other_threads():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError), Team(3) as team:
        team.map(wait_to_be_cancelled, ["waits", "waits", "fails", "waits"])
    assert threading.active_count() == before


def test_ctrl_c_stops_every_thread(interrupt):
    interrupt(lambda: run_tasks(lambda _, item: wait_to_be_cancelled(item), None, range(9), 3), 0.1)


def test_blas_is_restored_when_holds_overlap():
    with threadpool_limits(2):
        usual, default = blas_threads(), thread_count(None)
        first, second = single_threaded_blas(), single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
        assert thread_count(None) == default
        second.__exit__(None, None, None)
        assert blas_threads() == usual


def test_thread_counts_follow_joblib():
    assert thread_count(3) == 3
    assert thread_count(-1) == joblib.cpu_count()
    assert thread_count(-10000) == 1


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_a_parallel_search_does_not_oversubscribe(backend):
    with joblib.parallel_config(backend):
        counts = joblib.Parallel(2)(joblib.delayed(thread_count)(None) for _ in range(2))
    assert sum(counts) <= max(2, joblib.cpu_count())


def test_tasks_go_to_the_backend_that_the_caller_chose():
    def locate(offset, item):
        return offset + item, os.getpid()

    assert run_tasks(locate, 10, range(5), 2) == [(10 + item, os.getpid()) for item in range(5)]
    with joblib.parallel_config("loky"):
        sums, processes = zip(*run_tasks(locate, 10, range(5), 2), strict=True)
    assert sums == (10, 11, 12, 13, 14)
    assert os.getpid() not in processes
