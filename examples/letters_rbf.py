"""Recognise letters with an RBF network whose size and basis are chosen by cross-validation."""

from sklearn.model_selection import GridSearchCV

from skqp import BlockRBFClassifier
from skqp.datasets import load_letters

X, y = load_letters(return_X_y=True)
X_train, y_train, X_test, y_test = X[:16_000], y[:16_000], X[16_000:], y[16_000:]

# A sample and a loose tolerance are enough to rank the settings. The features need no scaling.
search = GridSearchCV(
    BlockRBFClassifier(tol=0.05, random_state=0),
    {"n_centers": [40, 100], "basis": ["multiquadric", "gaussian"]},
    cv=3,
    refit=False,
)
search.fit(X_train[:2000], y_train[:2000])
for settings, score in zip(
    search.cv_results_["params"], search.cv_results_["mean_test_score"], strict=True
):
    print(f"{settings}: accuracy {score:.3f}")

model = BlockRBFClassifier(tol=0.03, random_state=0, **search.best_params_).fit(X_train, y_train)
print(f"Best: {search.best_params_}, {model.n_iter_} iterations on all training rows")
print(f"Test accuracy: {model.score(X_test, y_test):.3f}")
