import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skqp import MetricUnfolding


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture(scope="session")
def ratings():
    values = np.random.default_rng(0).integers(1, 9, (12, 6)).astype(float)
    values[2, 3] = np.nan
    names = ["tea", "milk", "juice", "$1 or $2 _{", "water", "cola"]
    return pd.DataFrame(values, index=[f"person {i}" for i in range(12)], columns=names)


@pytest.fixture(scope="session")
def unfolding(ratings):
    return MetricUnfolding(3, ideal_rating=9, n_init=1).fit(ratings)
