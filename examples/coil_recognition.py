"""Recognise 20 objects in poses that the classifier has not seen, then tune it by a grid search.

The COIL-20 archive is read from the command line's argument or the folder that SKQP_DATA names, or
else downloaded. Reading it needs Pillow.
"""

import os
import sys
from pathlib import Path

from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline

from skqp import SupportVectorSearchCV, VPMSupportVectorClassifier
from skqp.datasets import fetch_coil20

archive = None
if len(sys.argv) > 1:
    archive = sys.argv[1]
elif os.environ.get("SKQP_DATA"):
    archive = Path(os.environ["SKQP_DATA"]) / "coil-20-proc.zip"

X, y = fetch_coil20(archive, size=32, return_X_y=True)
X_train, y_train, X_test, y_test = X[::2], y[::2], X[1::2], y[1::2]

sigma = 750
model = VPMSupportVectorClassifier(C=4, gamma=1 / (2 * sigma**2)).fit(X_train, y_train)
print(f"Raw grey levels: accuracy {model.score(X_test, y_test):.4f}")

pipeline = Pipeline([("pca", PCA(random_state=0)), ("svm", VPMSupportVectorClassifier())])
grid = {"pca__n_components": [10, 40], "svm__C": [1, 4, 16], "svm__gamma": [2e-7, 5e-7, 1e-6]}
search = SupportVectorSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)
print(f"Tuned to {search.best_params_}: accuracy {search.score(X_test, y_test):.4f}")
