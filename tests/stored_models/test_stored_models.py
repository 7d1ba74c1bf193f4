import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import skqp
from skqp.estimators import base

FOLDER = Path(__file__).parent


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("format_*/*.joblib")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_stored_model_opens_whole(path):
    stored = joblib.load(path)
    model = stored["model"]
    assert [name for name in stored["attributes"] if not hasattr(model, name)] == []
    assert clone(model).get_params() == model.get_params()
    for method, expected in stored["outputs"].items():
        output = getattr(model, method)(stored["queries"])
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(output, expected, rtol=1e-7, atol=1e-9)
        else:
            np.testing.assert_array_equal(output, expected)


def test_every_estimator_is_stored_in_the_present_format():
    paths = (FOLDER / f"format_{base.FORMAT_VERSION}").iterdir()
    stored = {type(joblib.load(path)["model"]).__name__ for path in paths}
    assert stored == {name for name in skqp.__all__ if isinstance(getattr(skqp, name), type)}


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(base, "FORMAT_VERSION", base.FORMAT_VERSION + 1)
        newer = pickle.dumps(skqp.VPMOneClassSVM().fit([[0], [1]]))
    with pytest.raises(ValueError, match="Upgrade skqp"):
        pickle.loads(newer)
