"""People who rate high or low throughout split a plain map in two. Row offsets mend it."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.distance import cdist

from skqp import MetricUnfolding
from skqp.plotting import JointMapDisplay

rng = np.random.default_rng(0)
people, items = rng.normal(size=(200, 2)), rng.normal(size=(20, 2))
severity = rng.uniform(1, 4, (200, 1))
ratings = 10 - cdist(people, items) - severity + rng.normal(0, 0.1, (200, 20))

truth = np.vstack([people, items])
maps = {"The true map": truth}
for row_offsets in False, True:
    model = MetricUnfolding(
        ideal_rating=10, loss="stress", row_offsets=row_offsets, n_init=3, random_state=0
    ).fit(ratings)
    points = np.vstack([model.embedding_, model.column_embedding_])
    turned = points @ orthogonal_procrustes(points, truth)[0]
    maps[f"{row_offsets=}: stress-1 {model.stress_:.2f}"] = turned

figure, axes = plt.subplots(1, 3, figsize=(11, 3.8), layout="constrained")
for ax, (title, points) in zip(axes, maps.items(), strict=True):
    display = JointMapDisplay(rows=points[:200], columns=points[200:], xlabel="", ylabel="")
    display.plot(ax, row_kwargs={"c": people[:, 0]})
    ax.set_title(title)
figure.savefig("unfolding_offsets.png", dpi=90)
print("Wrote unfolding_offsets.png")
