"""scikit-learn estimators whose training is structured optimisation."""

try:
    from skqp import datasets, plotting, solvers
    from skqp import interop as interop
    from skqp.estimators.rbf.classifier import BlockRBFClassifier
    from skqp.estimators.rbf.regressor import BlockRBFRegressor
    from skqp.estimators.surface.interpolator import ConstrainedInterpolator
    from skqp.estimators.svm.classifier import VPMSupportVectorClassifier
    from skqp.estimators.svm.landmarks.classifier import LandmarkSupportVectorClassifier
    from skqp.estimators.svm.landmarks.regressor import LandmarkSupportVectorRegressor
    from skqp.estimators.svm.nu import VPMNuSupportVectorClassifier, VPMNuSupportVectorRegressor
    from skqp.estimators.svm.one_class import VPMOneClassSVM
    from skqp.estimators.svm.regressor import VPMSupportVectorRegressor
    from skqp.estimators.svm.search.estimator import SupportVectorSearchCV
    from skqp.estimators.unfolding.metric import MetricUnfolding
except ImportError as error:
    if not (error.name or "").startswith("skqp."):
        raise
    raise ImportError(
        f"A compiled module is missing from {__path__[0]}. If that is a source checkout, it hides "
        "any installed skqp: start Python in another folder, or build in place with "
        "`pip install -e .`."
    ) from error

__version__ = "0.2.0"
__all__ = [
    "BlockRBFClassifier",
    "BlockRBFRegressor",
    "ConstrainedInterpolator",
    "LandmarkSupportVectorClassifier",
    "LandmarkSupportVectorRegressor",
    "MetricUnfolding",
    "SupportVectorSearchCV",
    "VPMNuSupportVectorClassifier",
    "VPMNuSupportVectorRegressor",
    "VPMOneClassSVM",
    "VPMSupportVectorClassifier",
    "VPMSupportVectorRegressor",
    "datasets",
    "plotting",
    "solvers",
]
