import os
import subprocess
import sys
import threading
import time

import joblib
import numpy as np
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


def test_every_thread_has_the_callers_errstate():
    barrier = threading.Barrier(3, timeout=30)

    def handling(*_):
        return np.geterr()["over"]

    with Team(3) as team:
        for how in "raise", "ignore":
            with np.errstate(over=how):
                assert team.map(lambda _: handling(barrier.wait()), range(3)) == [how] * 3


def test_a_team_does_without_the_threads_that_the_system_refuses(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with Team(3) as team:
        assert team.map(str, range(3)) == ["0", "1", "2"]


def test_a_task_may_use_its_own_team():
    with Team(2) as team:
        assert team.map(lambda n: sum(team.map(abs, range(n))), range(5)) == [0, 0, 1, 3, 6]


LATE_FIT = """
import threading
from skqp import VPMSupportVectorClassifier, datasets

def fit():
    threading.main_thread().join()
    X, y = datasets.load_letters(return_X_y=True)
    print(len(VPMSupportVectorClassifier(n_jobs=2).fit(X[:2000], y[:2000]).classes_))

threading.Thread(target=fit).start()
"""


def test_a_fit_works_after_the_main_thread_has_returned():
    done = subprocess.run([sys.executable, "-c", LATE_FIT], capture_output=True, timeout=120)
    assert done.stdout.strip() == b"26", done.stderr.decode()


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


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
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
        with np.errstate(over="raise"), pytest.raises(FloatingPointError):
            run_tasks(np.multiply, 1e300, [1, 1e300], 2)
    assert sums == (10, 11, 12, 13, 14)
    assert os.getpid() not in processes
