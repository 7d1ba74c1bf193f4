"""Fit noisy concentrations along survey lines: through every value, and with smoothing."""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from skqp import ConstrainedInterpolator
from skqp.plotting import SurfaceDisplay

# Nine wavering lines cross two plumes. A lake interrupts them.
rng = np.random.default_rng(0)
sites = np.column_stack([rng.random(900), np.arange(900) % 9 / 8 + rng.normal(0, 0.002, 900)])
sites = sites[np.linalg.norm(sites - [0.75, 0.25], axis=1) > 0.18]
distances = np.linalg.norm(sites[:, np.newaxis] - [[0.25, 0.35], [0.65, 0.75]], axis=2)
measured = np.exp(-30 * distances**2).sum(axis=1) + rng.normal(0, 0.1, len(sites))

models = {
    "through every value": ConstrainedInterpolator(),
    "smoothing, bounds and max_gap": ConstrainedInterpolator(
        smoothing="auto", bounds=(0, None), max_gap=0.2
    ),
}
figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), sharey=True, layout="constrained")
colours = plt.get_cmap("Blues").with_extremes(under="tab:red", over="black")
style = {"cmap": colours, "levels": np.linspace(0, 1.2, 13), "extend": "both"}
for ax, (title, model) in zip(axes, models.items(), strict=True):
    with warnings.catch_warnings(record=True) as caught:
        model.fit(sites, measured)
    print(f"{title}: {caught[0].message if caught else 'no warning'}")
    SurfaceDisplay.from_estimator(model, ax=ax, site_kwargs={"s": 1}, **style)
    ax.set_title(title)
figure.savefig("survey_lines.png", dpi=120)
print("Saved survey_lines.png")
