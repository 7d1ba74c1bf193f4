"""The landmark estimators on Dask arrays, with and without a cluster of worker processes."""

import os

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_classification

from skqp import (
    LandmarkSupportVectorClassifier,
    LandmarkSupportVectorRegressor,
    VPMSupportVectorClassifier,
)
from skqp.solvers.svm.low_rank.newton import Newton

X, y = make_classification(3000, 5, n_informative=3, n_classes=3, flip_y=0.2, random_state=0)
X, y = X[y.argsort()], np.array(["ash", "elm", "oak"])[np.sort(y)]
CHUNKS = (0, 700, 1, 0, 1500, 799)
CLASSIFIER = LandmarkSupportVectorClassifier(n_landmarks=40, tol=1e-6, random_state=0)


def lazy(array, chunks=CHUNKS):
    return da.from_array(array, chunks=(chunks, 3)[: array.ndim])


def test_without_a_cluster_the_chunks_are_read_here():
    model, local = clone(CLASSIFIER).fit(lazy(X), lazy(y)), clone(CLASSIFIER).fit(X, y)
    assert_allclose(model.decision_function(lazy(X)), local.decision_function(X), atol=1e-5)


def test_a_score_predicts_each_chunk_once():
    model, seen = clone(CLASSIFIER).fit(X, y), []
    rows = lazy(X, 1000).rechunk({1: -1})
    rows = rows.map_blocks(lambda block: seen.append(len(block)) or block, meta=X[:0])
    assert model.score(rows, lazy(y)) == np.mean(model.predict(X) == y)
    assert seen == [1000] * 3


def test_a_mask_inside_a_dask_array_is_not_dropped():
    hidden = da.ma.masked_greater(lazy(X), 4)
    with pytest.raises(ValueError, match=r"NaN|masked"):
        clone(CLASSIFIER).fit(hidden, lazy(y))
    with pytest.raises(ValueError, match=r"NaN|masked"):
        VPMSupportVectorClassifier().fit(hidden, y)


class TestOnWorkers:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def client(cls):
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
            Client(cluster) as client,
        ):
            yield client

    def test_uneven_and_empty_chunks_that_lack_classes_give_the_local_model(self):
        weights = np.random.default_rng(0).integers(3, size=len(y)) * (np.arange(len(y)) > 800)
        local = clone(CLASSIFIER).set_params(class_weight="balanced").fit(X, y, weights)
        model = clone(local).fit(lazy(X), lazy(y, 900), weights)
        assert_array_equal(model.landmark_indices_, local.landmark_indices_)
        assert model.duality_gap_ <= model.tol
        decisions = model.decision_function(lazy(X))
        assert isinstance(decisions, da.Array)
        assert decisions.shape == (len(X), 3)
        assert_allclose(decisions, local.decision_function(X), atol=1e-5)
        assert_array_equal(model.predict(lazy(X)).compute(), local.predict(X))

    def test_probabilities_are_the_local_ones(self):
        local = clone(CLASSIFIER).set_params(probability=True, tol=0.01).fit(X, y == "elm")
        chances = clone(local).fit(lazy(X), lazy(y) == "elm").predict_proba(lazy(X))
        assert_allclose(chances.compute(), local.predict_proba(X), atol=0.01)

    def test_sparse_chunks_of_unknown_length_stay_on_the_workers(self):
        caller, values = os.getpid(), np.sin(X[:, 0]) + X[:, 1]

        def elsewhere(block):
            assert os.getpid() != caller or not block.size
            return sparse.csr_matrix(block)

        kept = lazy(X[:, 0]) > -1
        rows = lazy(X).rechunk({1: -1})[kept].map_blocks(elsewhere, meta=sparse.csr_matrix((0, 0)))
        model = LandmarkSupportVectorRegressor(n_landmarks=40, tol=1e-6, random_state=0)
        local = clone(model).fit(X[X[:, 0] > -1], values[X[:, 0] > -1])
        assert_allclose(model.fit(rows, lazy(values)[kept]).predict(X), local.predict(X), atol=1e-5)

    def test_bad_rows_on_a_worker_are_named(self):
        with pytest.raises(ValueError, match="X contains NaN"):
            clone(CLASSIFIER).fit(lazy(np.where(X > 4, np.nan, X)), lazy(y))
        with pytest.raises(ValueError, match="inconsistent numbers"):
            clone(CLASSIFIER).fit(lazy(X), y[1:])
        with pytest.raises(ValueError, match="Every sample weight is zero"):
            clone(CLASSIFIER).fit(lazy(X), y, 0)

    def test_a_missing_file_is_not_taken_for_a_lost_worker(self, tmp_path):
        rows = lazy(X).map_blocks(lambda _: np.loadtxt(tmp_path / "absent.csv"), meta=X[:0])
        with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
            clone(CLASSIFIER).fit(rows, lazy(y))

    def test_a_lost_worker_is_a_clear_error(self, client, monkeypatch):
        def kill_a_worker(*arguments):
            worker = min(client.nthreads())
            client.run(os._exit, 1, workers=[worker], on_error="ignore")
            return finish(*arguments)

        finish, model = Newton.finish, clone(CLASSIFIER)
        monkeypatch.setattr(Newton, "finish", kill_a_worker)
        with pytest.raises(RuntimeError, match="lost a Dask worker"):
            model.fit(lazy(X), lazy(y))
        assert not hasattr(model, "classes_")
