"""
Tomography by Kaczmarz's method
===============================

Each ray through an image is one sparse equation. Projecting onto the rays in random
order gives a usable picture after a few sweeps.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from greedybcd.linalg import solve_kaczmarz

side = 64
image = np.kron(load_digits().images[3], np.ones((8, 8)))
down, across = np.indices(image.shape).reshape(2, -1) - side / 2
views = []
for angle in np.linspace(0, np.pi, 90, endpoint=False):
    # Each pixel belongs to the ray that passes nearest to it.
    rays = np.rint(across * np.cos(angle) + down * np.sin(angle) + side).astype(int)
    views.append(sp.eye_array(2 * side, format="csc")[:, rays])
A = sp.vstack(views, format="csr")

pictures = []
with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
    solve_kaczmarz(A, A @ image.ravel(), max_iter=20, callback=pictures.append)

_, axes = plt.subplots(1, 4, figsize=(9, 2.6), layout="constrained")
shown = {f"Sweep {k}": pictures[k - 1] for k in (1, 3, 20)} | {"Original": image}
for ax, (title, picture) in zip(axes, shown.items(), strict=True):
    ax.imshow(picture.reshape(side, side), cmap="gray", vmin=0, vmax=16)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
