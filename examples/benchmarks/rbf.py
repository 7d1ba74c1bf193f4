"""RBF networks beside scikit-learn's networks and kernel machines, and the paper's Table I.

Name sections to run only those: friedman, terrain, letters, small_tables, large_tables,
probabilities, scaling, paper.
"""

import sys
import warnings

import numpy as np
from common import peak_megabytes, print_header, print_machine, print_row, reference_data, timed
from matplotlib.cbook import get_sample_data
from scipy.optimize import minimize
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import (
    load_breast_cancer,
    load_diabetes,
    load_digits,
    load_wine,
    make_friedman1,
)
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeCV
from sklearn.metrics import log_loss
from sklearn.model_selection import ShuffleSplit
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from threadpoolctl import threadpool_limits

from skqp import BlockRBFClassifier, BlockRBFRegressor
from skqp.datasets import load_letters

ROWS = 10_000


def scaled_rows(*steps):
    return make_pipeline(StandardScaler(), *steps)


def scaled(*steps):
    """Give a peer standardised X and y. The RBF networks get the raw data."""
    return TransformedTargetRegressor(scaled_rows(*steps), transformer=StandardScaler())


def best_nystroem(n_components, gammas, X, y):
    """Return ridge on Nystroem features, with the gamma that is best on the test rows."""
    ridge = RidgeCV(np.logspace(-8, 1, 10))
    models = [
        scaled(Nystroem(gamma=gamma, n_components=n_components, random_state=0), ridge)
        for gamma in gammas
    ]
    return max(models, key=lambda model: model.fit(X[:ROWS], y[:ROWS]).score(X[ROWS:], y[ROWS:]))


def compare(title, measure, models, X, y, n_train=ROWS):
    print_header(title, "Model", measure, "Fit, s", "Fit / MLP's", "Predict, ms")
    rows = {}
    for name, model in models.items():
        fit, _ = timed(lambda model=model: model.fit(X[:n_train], y[:n_train]))
        predict, _ = timed(lambda model=model: model.predict(X[n_train:]), budget=0.2)
        rows[name] = model.score(X[n_train:], y[n_train:]), fit, predict
    reference = next(fit for name, (_, fit, _) in rows.items() if "MLP" in name)
    for name, (score, fit, predict) in rows.items():
        print_row(name, score, fit, fit / reference, 1000 * predict)


def friedman():
    X, y = make_friedman1(2 * ROWS, noise=1, random_state=0)
    models = {
        "`BlockRBFRegressor`": BlockRBFRegressor(random_state=0),
        "`MLPRegressor`": scaled(MLPRegressor(random_state=0)),
        "Ridge, 100 Nystroem": best_nystroem(100, [0.003, 0.01, 0.03, 0.1], X, y),
        "Ridge, 1,000 Nystroem": best_nystroem(1000, [0.01, 0.03], X, y),
        "`SVR`": scaled(SVR()),
    }
    compare("Friedman #1", "Test R²", models, X, y)


def terrain():
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    cells = np.random.default_rng(0).choice(heights.size, 2 * ROWS, replace=False)
    X, y = np.column_stack(np.unravel_index(cells, heights.shape)), heights.ravel()[cells] * 1.0
    models = {
        "`BlockRBFRegressor`": BlockRBFRegressor(random_state=0),
        "with `unit_widths=True`": BlockRBFRegressor(unit_widths=True, random_state=0),
        "with `learn_shape=False`": BlockRBFRegressor(learn_shape=False, random_state=0),
        "`MLPRegressor`": scaled(MLPRegressor(random_state=0)),
        "Ridge, 100 Nystroem": best_nystroem(100, 2.0 ** np.arange(-1, 6), X, y),
    }
    compare("Terrain", "Test R²", models, X, y)


def letters():
    models = {
        "`BlockRBFClassifier`": BlockRBFClassifier(random_state=0),
        'with `loss="squared_error"`': BlockRBFClassifier(loss="squared_error", random_state=0),
        "`MLPClassifier`": scaled_rows(MLPClassifier(random_state=0)),
        "`SVC`": scaled_rows(SVC()),
    }
    compare("Letters", "Accuracy", models, *load_letters(return_X_y=True), n_train=16_000)


def flights():
    """Return 16,000 random flights and their delays, or None."""
    if (path := reference_data("flights.csv.gz")) is None:
        return None
    table = np.random.default_rng(0).permutation(np.loadtxt(path, delimiter=",", skiprows=1))
    return table[:16_000, :-1], table[:16_000, -1]


def held_out(model, X, y, score=lambda model, X, y: model.score(X, y)):
    """Return the mean test score and seconds of a fit, on five splits or one of a long table."""
    splits = ShuffleSplit(5, train_size=0.7, random_state=0)
    if len(X) > 2000:
        splits = ShuffleSplit(1, train_size=8000, random_state=0)
    results = []
    for train, test in splits.split(X):
        seconds, _ = timed(lambda train=train: model.fit(X[train], y[train]), most=1)
        results.append((score(model, X[test], y[test]), seconds))
    return np.mean(results, axis=0)


def rivals(is_regression):
    """Return the network, the network with a fixed shape, the SVM, the MLP and boosting."""
    network, svm, mlp, boosting, wrap = (
        (BlockRBFRegressor, SVR, MLPRegressor, HistGradientBoostingRegressor, scaled)
        if is_regression
        else (BlockRBFClassifier, SVC, MLPClassifier, HistGradientBoostingClassifier, scaled_rows)
    )
    return [
        network(random_state=0),
        network(learn_shape=False, random_state=0),
        wrap(svm()),
        wrap(mlp(random_state=0)),
        boosting(random_state=0),
    ]


def with_useless_columns(title, tables):
    names = "Network", "Fixed shape", "SVM", "MLP", "Boosting"
    print_header(title, "Table", *names, "Fit, s", "Fit / fixed", "Fit / MLP's")
    for name, (X, y) in tables.items():
        padded = np.column_stack([X, np.random.default_rng(0).normal(size=(len(X), 20))])
        for label, rows in (name, X), ("+ 20 columns", padded):
            results = [held_out(model, rows, y) for model in rivals(y.dtype.kind == "f")]
            scores, seconds = np.transpose(results)
            cells = (f"{score:.3f}" for score in scores)
            print_row(label, *cells, seconds[0], *(seconds[0] / seconds[[1, 3]]))


def small_tables():
    tables = {
        "Diabetes": load_diabetes(return_X_y=True, scaled=False),
        "Breast cancer": load_breast_cancer(return_X_y=True),
        "Wine": load_wine(return_X_y=True),
        "Digits": load_digits(return_X_y=True),
    }
    with_useless_columns("Small tables", tables)


def large_tables():
    tables = {
        "Friedman #1": make_friedman1(16_000, noise=1, random_state=0),
        "Flights' delays": flights(),
        "Letters": load_letters(return_X_y=True),
    }
    with_useless_columns("Large tables", {name: table for name, table in tables.items() if table})


def probabilities():
    digits, values = load_digits(return_X_y=True)
    tables = {
        "Breast cancer": load_breast_cancer(return_X_y=True),
        "Wine": load_wine(return_X_y=True),
        "Digits": (digits, values),
        "Digits, odd or even": (digits, values % 2),
        "Letters": load_letters(return_X_y=True),
    }
    if table := flights():
        tables["Flights, late or not"] = table[0], table[1] > 0
    models = (
        BlockRBFClassifier(loss="log_loss", random_state=0),
        CalibratedClassifierCV(BlockRBFClassifier(random_state=0)),
    )
    print_header("Probabilities", "Table", "Log loss", "Calibrated", "Ratio", "Fit / calibrated")
    for name, (X, y) in tables.items():
        own, peer = (
            held_out(model, X, y, lambda model, X, y: log_loss(y, model.predict_proba(X)))
            for model in models
        )
        print_row(name, own[0], peer[0], *(own / peer))


def cost_of_rows(n_rows):
    """Return the milliseconds per iteration, without the start, and the peak memory."""
    X, y = make_friedman1(n_rows, noise=1, random_state=0)
    short, long = (BlockRBFRegressor(max_iter=count, tol=0, random_state=0) for count in (1, 31))
    seconds = timed(lambda: long.fit(X, y), budget=3)[0] - timed(lambda: short.fit(X, y))[0]
    return 1000 * seconds / 30, peak_megabytes(lambda: short.fit(X, y))


def scaling():
    print_header("Ten times the rows", "Rows", "Iteration, ms", "Peak memory, MB")
    few, many = cost_of_rows(ROWS), cost_of_rows(10 * ROWS)
    print_row(f"{ROWS:,}", *few)
    print_row(f"{10 * ROWS:,}", *many)
    print_row("Ratio", *np.divide(many, few))


def lbfgs_on_all_variables(X, y, centers):
    """Return the iterations, objective and gradient norm of SciPy's L-BFGS on problem (84)."""
    norms = []

    def objective(variables):
        weights, offsets = variables[: len(centers)], variables[len(centers) :]
        offsets = offsets.reshape(centers.shape) - X[:, None]
        units = np.sqrt(np.square(offsets).sum(axis=2) + 10**2)
        errors = units @ weights - y
        pulls = (errors[:, None] * weights / units)[:, :, None] * offsets
        gradient = 2 * (np.append(errors @ units, pulls.sum(axis=0)) + 1e-3 * variables)
        norms.append(np.linalg.norm(gradient))
        return errors @ errors + 1e-3 * variables @ variables, gradient

    def stop(_):
        if norms[-1] <= 1e-3:
            raise StopIteration

    start = np.append(np.zeros(len(centers)), centers)
    options = {"ftol": 0, "gtol": 0, "maxiter": 10**5, "maxfun": 10**6}
    with threadpool_limits(1):  # threads slow products of this size down
        result = minimize(
            objective, start, jac=True, method="L-BFGS-B", callback=stop, options=options
        )
    return result.nit, result.fun, np.linalg.norm(result.jac)


def two_blocks(X, y, centers, direction):
    model = BlockRBFRegressor(
        len(centers),
        sigma=10,
        alpha=1e-3,
        fit_intercept=False,
        standardize=False,
        init=centers,
        direction=direction,
        stop_on="gradient",
        tol=1e-3,
        max_iter=10**5,
    ).fit(X, y)
    return model.n_iter_, model.loss_, model.gradient_norm_


def paper():
    X, labels = load_letters(return_X_y=True)
    X, y = X[:50], (labels[:50] == "A") * 1.0
    methods = {
        "SciPy's L-BFGS": lambda centers: lbfgs_on_all_variables(X, y, centers),
        '`"gradient"`': lambda centers: two_blocks(X, y, centers, "gradient"),
        '`"lbfgs"`': lambda centers: two_blocks(X, y, centers, "lbfgs"),
    }
    print_header("Table I", "Variables", "Method", "Iterations", "Objective", "Gradient", "Time, s")
    for n_centers in (1, 2, 3, 5, 7):
        centers = np.random.default_rng(0).uniform(0, 1, (n_centers, 16))
        for name, method in methods.items():
            seconds, outcome = timed(lambda method=method, start=centers: method(start), most=1)
            print_row(17 * n_centers, name, *outcome, seconds)


if __name__ == "__main__":
    # The MLPs stop at their default limit of 200 epochs, and the scaling runs at theirs.
    warnings.simplefilter("ignore", ConvergenceWarning)
    print_machine()
    sections = friedman, terrain, letters, small_tables, large_tables, probabilities, scaling, paper
    for section in sections:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
