import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import skqp
from skqp.estimators.common import base

FOLDER = Path(__file__).parent
RESULTS = sorted(FOLDER.glob("format_*/*.pickle"))


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("format_*/*.joblib")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_stored_model_opens_whole(path):
    stored = joblib.load(path)
    model = stored["model"]
    assert [name for name in stored["attributes"] if not hasattr(model, name)] == []
    assert repr(clone(model).get_params()) == repr(model.get_params())
    for method, expected in stored["outputs"].items():
        output = getattr(model, method)(stored["queries"])
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(output, expected, rtol=1e-7, atol=1e-9)
        else:
            np.testing.assert_array_equal(output, expected)


def test_every_estimator_is_stored_in_the_present_format():
    paths = (FOLDER / f"format_{base.FORMAT_VERSION}").glob("*.joblib")
    stored = {type(joblib.load(path)["model"]).__name__ for path in paths}
    assert stored == {name for name in skqp.__all__ if isinstance(getattr(skqp, name), type)}


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
        newer = pickle.dumps(skqp.VPMOneClassSVM().fit([[0], [1]]))
    with pytest.raises(ValueError, match="Upgrade skqp"):
        pickle.loads(newer)


@pytest.mark.parametrize("path", RESULTS, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_stored_result_opens_whole_and_is_stored_again_under_public_names(path):
    stored = pickle.loads(path.read_bytes())
    result = stored["result"]
    assert type(result) is getattr(skqp.solvers, stored["class"])
    assert result.status is skqp.solvers.Status(stored["fields"].pop("status"))
    np.testing.assert_equal(
        {name: getattr(result, name) for name in stored["fields"]}, stored["fields"]
    )
    assert stored["class"] in repr(result)
    words = {str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(result))}
    assert {word for word in words if word.startswith("skqp")} == {"skqp.solvers"}


def test_every_public_result_is_stored():
    public = {name for name in skqp.solvers.__all__ if name.endswith("Result")}
    assert {pickle.loads(path.read_bytes())["class"] for path in RESULTS} == public


def test_a_stored_result_opens_before_skqp_is_imported_and_is_a_warm_start():
    code = """
import pickle, sys
result = pickle.load(open(sys.argv[1], "rb"))["result"]
from skqp.solvers import solve_qp
P, rows = [[4, 1, 0], [1, 3, 1], [0, 1, 2]], dict(G=[[1, 0, 1]], h=[0.9], A=[[1, 1, 1]], b=[1])
again = solve_qp(P, [-1, 2, -3], **rows, lb=0, warm_start=result)
assert again.success and abs(again.x - result.x).max() < 1e-5
"""
    subprocess.run([sys.executable, "-c", code, FOLDER / "format_1/qp.pickle"], check=True)
