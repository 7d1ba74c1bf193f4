"""The outputs that skl2onnx expects of each kind of estimator, and the nodes that lead to them."""

from typing import Any

import numpy as np
from onnx import TensorProto
from skl2onnx.common import data_types as types
from skl2onnx.common.utils_classifier import get_label_classes
from sklearn.base import is_classifier, is_outlier_detector
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.rbf.fitted import FittedNetwork
from skqp.interop.onnx import rbf, svm
from skqp.interop.onnx.graph import Graph


def declare_outputs(operator: Any) -> None:
    """Check an estimator and its inputs, and give its outputs their types and shapes."""
    model, inputs, outputs = operator.raw_operator, operator.inputs, operator.outputs
    _check(model, [variable.type for variable in inputs])
    n_rows = inputs[0].get_first_dimension()
    is_double = isinstance(outputs[-1].type or inputs[0].type, types.DoubleTensorType)
    is_double &= not _readers(operator, "SklearnZipMap")  # which holds only single precision
    real = types.DoubleTensorType if is_double else types.FloatTensorType
    if is_classifier(model):
        if _is_transformer(operator):
            raise ValueError(
                f"{type(model).__name__} can be converted only as the last step of a pipeline."
            )
        is_text = _labels(operator).dtype.kind == "U"
        outputs[0].type = (types.StringTensorType if is_text else types.Int64TensorType)([n_rows])
        width = len(model.intercept_ if _gives_pairs(operator) else model.classes_)
    elif is_outlier_detector(model):
        outputs[0].type, width = types.Int64TensorType([n_rows, 1]), 1
    else:
        width = len(model.centers_) if _is_transformer(operator) else np.size(model.intercept_)
    outputs[-1].type = real([n_rows, width])


def convert(scope: Any, operator: Any, container: Any) -> None:
    """Add the nodes of an estimator."""
    model, graph = operator.raw_operator, Graph(scope, container)
    X = graph("Concat", *(graph.double(variable.full_name) for variable in operator.inputs), axis=1)
    if _is_transformer(operator):
        values = rbf.activations(graph, model, X)
    elif isinstance(model, FittedNetwork):
        values = rbf.outputs(graph, model, X)
    else:
        values = svm.decisions(graph, model, X)
    first, last = operator.outputs[0], operator.outputs[-1]
    if is_classifier(model):
        winner, values = _classify(graph, operator, values)
        graph("Gather", _labels(operator), graph("Reshape", winner, [-1]), into=first.full_name)
    elif is_outlier_detector(model):
        graph("Where", graph("Less", values, 0.0), -1, 1, into=first.full_name)
    is_double = isinstance(last.type, types.DoubleTensorType)
    real = TensorProto.DOUBLE if is_double else TensorProto.FLOAT
    graph("Cast", values, to=real, into=last.full_name)


def _classify(graph: Graph, operator: Any, values: str) -> tuple[str, str]:
    """Return the position of each row's class, and the probabilities or else the scores."""
    model = operator.raw_operator
    if isinstance(model, FittedNetwork):
        scores = graph.both_signs(values) if len(model.classes_) == 2 else values
        if not _gives_probabilities(operator):
            return graph.argmax(scores), scores
        logits = graph("Pad", values, [0, 1, 0, 0]) if len(model.classes_) == 2 else values
        return graph.argmax(scores), graph("Softmax", logits, axis=1)
    winner, scores = svm.vote(graph, model, values)
    if _gives_probabilities(operator):
        return winner, svm.probabilities(graph, model, values, winner)
    return winner, values if _gives_pairs(operator) else scores


def _check(model: Any, input_types: list[Any]) -> None:
    check_is_fitted(model)
    name = type(model).__name__
    if getattr(model, "_support_samples", None) is not None:
        raise ValueError(
            f"This {name} has a kernel function, which ONNX cannot hold. Use a named kernel, or "
            "kernel='precomputed' with the kernel's values as the input."
        )
    if any(isinstance(kind, types.StringTensorType) for kind in input_types):
        raise ValueError(f"{name} takes numbers, but one of its inputs is text.")
    widths = [kind.shape[1] if len(kind.shape) == 2 else 0 for kind in input_types]
    if all(widths) and sum(widths) != model.n_features_in_:
        raise ValueError(
            f"The input has {sum(widths)} features, but {name} has {model.n_features_in_}."
        )


def _labels(operator: Any) -> np.ndarray:
    classes = list(get_label_classes(operator.scope_inst, operator.raw_operator))
    if all(isinstance(label, str) for label in classes):
        return np.array(classes)
    is_number = np.array(classes).dtype.kind in "biuf"
    if not (
        is_number and all(label == int(label) and abs(int(label)) < 2**63 for label in classes)
    ):
        raise ValueError("ONNX needs class labels that are all text or all 64-bit integers.")
    return np.array(classes, np.int64)


def _gives_probabilities(operator: Any) -> bool:
    model = operator.raw_operator
    options = operator.scope_inst.get_options(model, {"raw_scores": False})
    if options["raw_scores"] or not hasattr(model, "predict_proba"):
        return False
    if not (model._gives_logits if isinstance(model, FittedNetwork) else len(model.probA_)):
        raise NotFittedError("This classifier was fitted without probabilities. Fit it again.")
    return True


def _gives_pairs(operator: Any) -> bool:
    """Whether the scores are those of "ovo", which a map from the classes could not hold."""
    model = operator.raw_operator
    is_ovo = getattr(model, "decision_function_shape", "") == "ovo" and len(model.classes_) > 2
    return is_ovo and not (
        _gives_probabilities(operator)
        or _readers(operator, "SklearnZipMap", "SklearnZipMapColumns")
    )


def _is_transformer(operator: Any) -> bool:
    """Whether a network feeds a later step, which was then fitted to its activations."""
    if not isinstance(operator.raw_operator, FittedNetwork):
        return False
    readers = _readers(operator)
    readers += [last for zipmap in _readers(operator, "SklearnZipMap") for last in _readers(zipmap)]
    return any(
        reader.type == "SklearnConcat" or hasattr(reader.raw_operator, "fit") for reader in readers
    )


def _readers(operator: Any, *kinds: str) -> list[Any]:
    """Return the operators that read an operator's last output, if need be only of some kinds."""
    return [
        other
        for other in operator.scope_inst.operators.values()
        if any(variable is operator.outputs[-1] for variable in other.inputs)
        and (not kinds or other.type in kinds)
    ]
