"""Tune skqp's support vector classifier on some capital letters, then time it on all beside SVC."""

import time

from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skqp import SupportVectorSearchCV, VPMSupportVectorClassifier
from skqp.datasets import load_letters

X, y = load_letters(return_X_y=True)
X_train, y_train, X_test, y_test = X[:16000], y[:16000], X[16000:], y[16000:]

started = time.perf_counter()
model = make_pipeline(StandardScaler(), VPMSupportVectorClassifier())
search = SupportVectorSearchCV(model, prune=True).fit(X_train[:3000], y_train[:3000])
best = search.best_estimator_[-1]
print(
    f"Tuned on 3,000 rows in {time.perf_counter() - started:.1f} s: C {best.C}, gamma {best.gamma}"
)

for classifier in VPMSupportVectorClassifier, SVC:
    model = make_pipeline(StandardScaler(), classifier(C=best.C, gamma=best.gamma))
    started = time.perf_counter()
    model.fit(X_train, y_train)
    fitted = time.perf_counter()
    accuracy = model.score(X_test, y_test)
    scored = time.perf_counter()
    print(
        f"{classifier.__name__:26}  accuracy {accuracy:.4f}  "
        f"fit {fitted - started:.2f} s  predict {scored - fitted:.2f} s"
    )
