"""Interpolate a concentration that cannot be negative, with SciPy and with skqp, side by side."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import CloughTocher2DInterpolator

from skqp import ConstrainedInterpolator

# Two plumes, and nothing elsewhere.
sites = np.vstack([np.random.default_rng(0).random((150, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]])
distances = np.linalg.norm(sites[:, np.newaxis] - [[0.3, 0.35], [0.7, 0.7]], axis=2)
concentration = np.sqrt(np.maximum(1 - (distances / 0.2) ** 2, 0)).sum(axis=1)

x, y = np.meshgrid(np.linspace(0, 1, 300), np.linspace(0, 1, 300))
grid = np.column_stack([x.ravel(), y.ravel()])
model = ConstrainedInterpolator(bounds=(0, None)).fit(sites, concentration)
surfaces = {
    "SciPy": CloughTocher2DInterpolator(sites, concentration)(grid),
    "skqp, bounds=(0, None)": model.predict(grid),
}

figure, axes = plt.subplots(1, 2, figsize=(10, 4.8), sharey=True, layout="constrained")
colours = plt.get_cmap("Blues").with_extremes(under="tab:red")
for ax, (name, heights) in zip(axes, surfaces.items(), strict=True):
    title = f"{name}: lowest value {np.nanmin(heights):.2f}"
    print(title)
    image = ax.pcolormesh(x, y, heights.reshape(x.shape), cmap=colours, vmin=-0.001, vmax=1.1)
    ax.scatter(*sites.T, s=6, color="black")
    ax.set(title=title, aspect="equal", xlim=(0, 1), ylim=(0, 1))
figure.colorbar(image, ax=axes, extend="min", label="concentration (red: negative)")
figure.savefig("bounded_surface.png", dpi=120)
print("Saved bounded_surface.png")
