"""
Two ways to use a Dask cluster
==============================

If the data fits on each worker, joblib's Dask backend spreads the *fits* of a search.
If it does not, a Dask array spreads *one* fit. The workers here are threads of this
process, so that the example starts at once; ``Client(address)`` joins a real cluster.
"""

import dask.array as da
import joblib
import matplotlib.pyplot as plt
from distributed import Client
from sklearn.model_selection import GridSearchCV

from greedybcd import ConvergenceDisplay, GreedyLasso

place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
client = Client(processes=False, n_workers=2, threads_per_worker=1, **place)
rng = da.random.default_rng(0)
X = rng.standard_normal((20_000, 500), chunks=(5000, -1))
y = X[:, :100] @ rng.standard_normal(100) + 3 * rng.standard_normal(20_000)

# %%
# The search, on a sample that fits in memory:
alphas = [0.01, 0.03, 0.1, 0.3]
search = GridSearchCV(GreedyLasso(), {"alpha": alphas}, n_jobs=-1)
with joblib.parallel_config(backend="dask"):
    search.fit(X[:1000].compute(), y[:1000].compute())

# %%
# One fit on all the rows, which stay on the workers:
model = GreedyLasso(**search.best_params_, tol=1e-10).fit(X, y)
print(f"{model.history_['bytes_moved'][-1] / X.nbytes:.1%} of X's size was moved.")
print(model.predict(X))
client.close()

_, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.semilogx(alphas, search.cv_results_["mean_test_score"], "o-")
left.set(xlabel="alpha", ylabel="Cross-validated $R^2$")
ConvergenceDisplay.from_estimator(model, x="sweeps", ax=right)
plt.show()
