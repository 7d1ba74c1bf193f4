"""Fits on a Dask cluster of two worker processes, started and stopped here."""

import os

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from skqp import MetricUnfolding, VPMSupportVectorClassifier
from skqp.datasets import load_letters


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


def test_unfolding_starts_run_on_the_workers(client):
    rng = np.random.default_rng(0)
    table = cdist(rng.normal(size=(60, 3)), rng.normal(size=(9, 3)))
    with get_task_stream(client) as tasks, joblib.parallel_config(backend="dask"):
        remote = MetricUnfolding(n_jobs=-1, random_state=0).fit(table)
    assert len({task["worker"] for task in tasks.data}) == 2
    assert_array_equal(remote.embedding_, MetricUnfolding(random_state=0).fit(table).embedding_)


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
