import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skqp import SupportVectorSearchCV, VPMNuSupportVectorClassifier, VPMSupportVectorClassifier
from skqp.plotting import SearchDisplay

X, y = load_iris(return_X_y=True)


def test_cells_hold_their_best_scores_in_order_and_the_best_is_marked(ax):
    grid = [
        {"svm__C": [10, 0.01, 1], "svm__gamma": ["scale", 0.001], "svm__kernel": ["rbf", "poly"]},
        {"svm__C": [0.001], "svm__kernel": ["linear"]},
    ]
    model = Pipeline([("svm", VPMSupportVectorClassifier())])
    search = SupportVectorSearchCV(model, grid, cv=2).fit(X, y)
    display = SearchDisplay.from_estimator(search, ax=ax)
    means = search.cv_results_["mean_test_score"][:12].reshape(3, 2, 2).max(axis=2)
    assert_array_equal(display.image_.get_array()[1:], means[[1, 2, 0], ::-1])
    assert np.isnan(display.scores[0]).all()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.001", "scale"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("gamma", "C")
    [(column, row)] = display.marker_.get_xydata().astype(int)
    assert display.scores[row, column] == search.best_score_
    assert display.y_values[row] == search.best_params_["svm__C"]
    ax.figure.draw_without_rendering()


def test_another_score_of_a_grid_search_over_nu(ax):
    scoring = {"right": "accuracy", "$f$": "f1_macro"}
    grid = {"nu": [0.2, 0.8], "gamma": [0.1]}
    search = GridSearchCV(VPMNuSupportVectorClassifier(), grid, scoring=scoring, refit=False)
    display = SearchDisplay.from_estimator(search.fit(X, y), score="$f$", ax=ax)
    assert_array_equal(display.scores[:, 0], search.cv_results_["mean_test_$f$"])
    with pytest.raises(ValueError, match="no parameter 'degree'"):
        SearchDisplay.from_estimator(search, x="degree", ax=ax)
    with pytest.raises(ValueError, match="no score 'f2'"):
        SearchDisplay.from_estimator(search, score="f2", ax=ax)
