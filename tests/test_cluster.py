"""Fits on a Dask cluster of two worker processes, started and stopped here."""

import os
import signal
import time

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, Queue, WorkerPlugin, get_task_stream
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from skqp import MetricUnfolding, SupportVectorSearchCV, VPMSupportVectorClassifier
from skqp.datasets import load_letters
from skqp.solvers.common.threads import checkpoint, run_tasks


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def letters():
    X, y = load_letters(return_X_y=True)
    return X[:4000], y[:4000], VPMSupportVectorClassifier().fit(X[:4000], y[:4000])


def test_class_pairs_run_as_one_task_on_each_worker(client, letters):
    X, y, local = letters
    with get_task_stream(client) as tasks, joblib.parallel_config(backend="dask"):
        remote = VPMSupportVectorClassifier(n_jobs=-1).fit(X, y)
    assert sorted(task["worker"] for task in tasks.data) == sorted(client.nthreads())
    assert_array_equal(remote.dual_coef_, local.dual_coef_)
    assert_array_equal(remote.intercept_, local.intercept_)


@pytest.mark.parametrize("grid", [None, {"C": [1, 10], "gamma": [0.01, 0.03]}])
def test_a_search_sends_its_data_once_and_runs_on_every_worker(client, letters, grid):
    X, y = letters[0][:1000], letters[1][:1000] < "N"

    class Counted(np.ndarray):
        def __reduce_ex__(self, protocol):
            sent.append(self.shape)
            return np.array(self).__reduce_ex__(protocol)

    sent = []
    search = SupportVectorSearchCV(VPMSupportVectorClassifier(), grid, prune=True, n_jobs=-1)
    with get_task_stream(client) as tasks, joblib.parallel_config(backend="dask"):
        remote = search.fit(X.view(Counted), y).best_score_
    assert {task["worker"] for task in tasks.data} == set(client.nthreads())
    assert sent == [X.shape]
    assert remote == pytest.approx(search.fit(X, y).best_score_, abs=0.002)


def test_unfolding_starts_run_on_the_workers(client):
    rng = np.random.default_rng(0)
    table = cdist(rng.normal(size=(60, 3)), rng.normal(size=(9, 3)))
    with get_task_stream(client) as tasks, joblib.parallel_config(backend="dask"):
        remote = MetricUnfolding(n_jobs=-1, random_state=0).fit(table)
    assert len({task["worker"] for task in tasks.data}) == 2
    assert_array_equal(remote.embedding_, MetricUnfolding(random_state=0).fit(table).embedding_)


def test_ctrl_c_ends_the_tasks_on_the_workers(client, tmp_path):
    def work(caller, item):
        (tmp_path / f"running {item}").touch()
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        if item == 0:
            os.kill(caller, signal.SIGINT)
        try:
            for _ in range(6000):
                checkpoint()
                time.sleep(0.01)
        except BaseException:
            Queue("ended").put(item)
            raise

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), joblib.parallel_config(backend="dask"):
        run_tasks(work, os.getpid(), range(2), -1)
    signal.signal(signal.SIGINT, handler)
    assert {Queue("ended").get(timeout=30) for _ in range(2)} == {0, 1}


def test_a_worker_that_dies_in_mid_fit_changes_nothing(client, letters, tmp_path):
    X, y, local = letters
    marker = tmp_path / "died"

    class DieOnce(WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if finish == "memory":  # the work is done, and its result has not been sent
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.register_plugin(DieOnce())
    with joblib.parallel_config(backend="dask"):
        remote = VPMSupportVectorClassifier(n_jobs=-1).fit(X, y)
    assert marker.exists()
    assert_array_equal(remote.dual_coef_, local.dual_coef_)
