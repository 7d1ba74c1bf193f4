"""Draw the decision regions and support vectors of three kernels with scikit-learn's display."""

import matplotlib.pyplot as plt
from sklearn.datasets import make_moons
from sklearn.inspection import DecisionBoundaryDisplay

from skqp import VPMSupportVectorClassifier

X, y = make_moons(400, noise=0.25, random_state=0)
figure, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for ax, kernel in zip(axes, ["linear", "poly", "rbf"], strict=True):
    model = VPMSupportVectorClassifier(kernel=kernel, C=10, coef0=1).fit(X, y)
    DecisionBoundaryDisplay.from_estimator(
        model, X, response_method="predict", grid_resolution=300, cmap="coolwarm", alpha=0.3, ax=ax
    )
    ax.scatter(*X.T, c=y, cmap="coolwarm", s=10)
    ax.scatter(*model.support_vectors_.T, facecolors="none", edgecolors="black", linewidths=0.5)
    ax.set_title(f"{kernel}: {len(model.support_)} support vectors")
figure.savefig("svm_decision_regions.png")
print("Wrote svm_decision_regions.png")
