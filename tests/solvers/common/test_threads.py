import os
import threading
import time

import joblib
import pytest

from skqp.solvers.common.threads import Team, checkpoint, run_tasks, thread_count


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


def test_thread_counts_follow_joblib():
    assert thread_count(3) == 3
    assert thread_count(-1) == joblib.cpu_count()
    assert thread_count(-10000) == 1
    for configured, expected in [(1, 1), (-1, joblib.cpu_count()), (10000, joblib.cpu_count())]:
        with joblib.parallel_config(n_jobs=configured):
            assert (thread_count(None), thread_count(3)) == (expected, 3)
    usual = thread_count(None)
    with joblib.parallel_config(prefer="threads"):
        assert thread_count(None) == usual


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
