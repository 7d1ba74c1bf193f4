"""Converters with which skl2onnx exports the support vector estimators and the RBF networks."""

try:
    from skl2onnx import update_registered_converter, update_registered_parser
except ImportError as error:
    raise ImportError("Export to ONNX needs skl2onnx: pip install 'skqp[onnx]'.") from error

from typing import Any, NoReturn

from sklearn.base import ClassifierMixin

from skqp.estimators.rbf.classifier import BlockRBFClassifier
from skqp.estimators.rbf.regressor import BlockRBFRegressor
from skqp.estimators.svm.classifier import VPMSupportVectorClassifier
from skqp.estimators.svm.landmarks.classifier import LandmarkSupportVectorClassifier
from skqp.estimators.svm.landmarks.regressor import LandmarkSupportVectorRegressor
from skqp.estimators.svm.nu import VPMNuSupportVectorClassifier, VPMNuSupportVectorRegressor
from skqp.estimators.svm.one_class import VPMOneClassSVM
from skqp.estimators.svm.regressor import VPMSupportVectorRegressor
from skqp.estimators.svm.search.estimator import SupportVectorSearchCV
from skqp.interop.onnx.outputs import convert, declare_outputs

__all__ = ["register_converters"]

_ESTIMATORS = [
    VPMSupportVectorClassifier,
    VPMSupportVectorRegressor,
    VPMNuSupportVectorClassifier,
    VPMNuSupportVectorRegressor,
    VPMOneClassSVM,
    LandmarkSupportVectorClassifier,
    LandmarkSupportVectorRegressor,
    BlockRBFClassifier,
    BlockRBFRegressor,
]
_CLASSIFIER_OPTIONS = {
    "zipmap": [True, False, "columns"],
    "nocl": [True, False],
    "output_class_labels": [False, True],
    "raw_scores": [True, False],
}


def register_converters() -> None:
    """Let skl2onnx convert every support vector estimator and both RBF networks.

    Examples
    --------
    >>> from skl2onnx import to_onnx
    >>> from sklearn.datasets import load_diabetes
    >>> from skqp import VPMSupportVectorRegressor
    >>> from skqp.interop.onnx import register_converters
    >>> register_converters()
    >>> X, y = load_diabetes(return_X_y=True)
    >>> exported = to_onnx(VPMSupportVectorRegressor().fit(X, y), X[:1])
    >>> [output.name for output in exported.graph.output]
    ['variable']
    """
    for kind in _ESTIMATORS:
        options = _CLASSIFIER_OPTIONS if issubclass(kind, ClassifierMixin) else None
        alias = f"Skqp{kind.__name__}"
        update_registered_converter(kind, alias, declare_outputs, convert, options=options)
    update_registered_parser(SupportVectorSearchCV, _refuse_search)


def _refuse_search(scope: Any, model: Any, inputs: Any, custom_parsers: Any = None) -> NoReturn:
    raise ValueError("A SupportVectorSearchCV is not converted itself: pass its best_estimator_.")
