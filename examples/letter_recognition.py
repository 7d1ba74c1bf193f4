"""Recognise capital letters with skqp's support vector classifier, and time it beside SVC."""

import time

from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from skqp import VPMSupportVectorClassifier
from skqp.datasets import load_letters

X, y = load_letters(return_X_y=True)
X_train, y_train, X_test, y_test = X[:16000], y[:16000], X[16000:], y[16000:]

for classifier in VPMSupportVectorClassifier, SVC:
    model = make_pipeline(StandardScaler(), classifier(C=10, gamma=0.2))
    started = time.perf_counter()
    model.fit(X_train, y_train)
    fitted = time.perf_counter()
    accuracy = model.score(X_test, y_test)
    scored = time.perf_counter()
    print(
        f"{classifier.__name__:26}  accuracy {accuracy:.4f}  "
        f"fit {fitted - started:.2f} s  predict {scored - fitted:.2f} s"
    )
