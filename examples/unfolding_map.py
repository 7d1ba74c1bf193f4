"""Put 150 simulated tasters and 12 drinks on one map, from ratings with a fifth missing."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

from skqp import MetricUnfolding
from skqp.plotting import JointMapDisplay, ShepardDisplay

# The truth that the map should find: how sweet and how strong each drink is.
DRINKS = {
    "espresso": (-3.0, 2.6),
    "filter coffee": (-2.4, 1.0),
    "cappuccino": (-0.4, 1.3),
    "mocha": (1.8, 1.9),
    "black tea": (-2.0, -0.4),
    "green tea": (-2.7, -1.6),
    "chai": (0.9, 0.3),
    "cocoa": (2.8, 0.5),
    "cola": (3.3, -0.4),
    "lemonade": (2.9, -1.8),
    "apple juice": (1.7, -1.7),
    "water": (-1.4, -2.7),
}

rng = np.random.default_rng(0)
groups = rng.integers(3, size=150)
tastes = np.array([[-2.0, 1.2], [2.0, 0.2], [-1.2, -1.5]])[groups] + rng.normal(0, 0.6, (150, 2))
true_ratings = 10 - cdist(tastes, list(DRINKS.values()))
ratings = np.clip(np.round(true_ratings + rng.normal(0, 0.4, true_ratings.shape)), 1, 10)
missing = rng.random(ratings.shape) < 0.2
ratings[missing] = np.nan

model = MetricUnfolding(ideal_rating=10, loss="stress", random_state=0).fit(ratings)
error = np.abs(model.predict(ratings) - true_ratings)[missing].mean()
print(f"Stress-1 is {model.stress_:.3f}. The missing ratings are off by {error:.2f} on average.")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 5), width_ratios=[3, 2], layout="constrained"
)
left.set_title("Tasters are near the drinks that they like")
right.set_title("Shepard diagram")
ShepardDisplay.from_estimator(model, ratings, ax=right)
JointMapDisplay.from_estimator(model, column_labels=list(DRINKS), ax=left)
figure.savefig("unfolding_map.png", dpi=120)
print("Wrote unfolding_map.png")
