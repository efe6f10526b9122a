"""A linear model's objective in extended precision, and an oracle for its least value.

The oracle shares no code with the library. It is Newton's method on a smoothed
objective, and finds each step by an SVD with the columns scaled, dropping the
directions below ``max(n, p) * eps``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, lstsq, qr
from scipy.special import expit

EPS = np.finfo(float).eps
# With more coefficients than this, the search is kept to those that can matter.
MOST_SEARCHED = 100
# Up to this many, the full search checks any gain that is beyond this share.
MOST_CHECKED, SUSPECT = 1000, 5e-4


def squared(z, y, smoothing):
    """Each loss returns its values, its gradients and roots of its Hessians."""
    return ((z - y) ** 2).sum(axis=1) / 2, z - y, np.eye(z.shape[1])[None]


def logistic(z, signs, smoothing):
    margin = signs * z
    root = np.sqrt(expit(margin) * expit(-margin))
    return np.logaddexp(0, -margin)[:, 0], -signs * expit(-margin), root[:, :, None]


def multinomial(z, one_hot, smoothing):
    shifted = z - (z * one_hot).sum(axis=1, keepdims=True)
    values = np.logaddexp.reduce(shifted, axis=1)
    probabilities = np.exp(shifted - values[:, None])
    root = np.sqrt(probabilities)[:, :, None] * (
        np.eye(z.shape[1]) - probabilities[:, None, :]
    )
    return values, probabilities - one_hot, root


def squared_hinge(z, signs, smoothing):
    slack = np.maximum(1 - signs * z, 0)
    return slack[:, 0] ** 2, -2 * signs * slack, np.sqrt(2.0 * (slack > 0))[:, :, None]


def hinge(z, signs, smoothing):
    slack = 1 - signs * z
    length = np.maximum(np.hypot(slack, smoothing), 1e-100)
    root = smoothing / np.sqrt(2 * length**3)
    gradient = -signs * (1 + slack / length) / 2
    return (slack + length)[:, 0] / 2, gradient, root[:, :, None]


@dataclass
class Objective:
    """``weights @ loss(X @ coef, y) + l2 @ coef**2 / 2 + l1 * sum(group norms)``.

    The last column of `X` is the intercept's. Coefficients have a column for each
    output, and `groups` lists the groups by their places in the flattened coefficients.
    """

    loss: object
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    l2: np.ndarray
    l1: float = 0.0
    groups: tuple = ()

    def __call__(self, coef):
        z = self.X.astype(np.longdouble) @ coef
        return float(self._smoothed(z, coef, 0))

    def allowance(self, coef, dtype):
        """Return what rounding the coefficients and predictions adds at a minimum."""
        errors = 4 * np.finfo(dtype).eps * (np.abs(self.X) @ np.abs(coef))
        power = 1 if self.loss is hinge else 2
        return float(self.weights @ (errors**power).sum(axis=1))

    def minimise(self, coef):
        """Return the least value and its point, searching from `coef` or from zero."""
        X = self.X.astype(np.longdouble)
        # Centring changes only a free intercept.
        means = np.append(X[:, :-1].mean(axis=0), 0) * (self.l2[-1] == 0)
        centred, start = replace(self, X=(X - means).astype(float)), coef.copy()
        start[-1] += means @ coef
        if coef.size <= MOST_SEARCHED:
            value, found = centred._search(start)
        elif self.l1:
            value, found = centred._search_among_groups(start)
        else:
            value, found = centred._search_among_rows(start)
            if value < (1 - SUSPECT) * centred(start) and coef.size <= MOST_CHECKED:
                # In the rows' basis a direction below the cut-off can be a column of
                # its own, and be scaled up. The plain search keeps to the definition.
                value, found = centred._search(start)
        found[-1] -= means @ found
        return value, found

    def _search_among_rows(self, coef):
        """Search in the span of the rows, which holds the minimum of a smooth fit."""
        X = self.X[:, :-1]
        if len(X) >= X.shape[1]:
            return self._search(coef)
        order = np.argsort(-np.linalg.norm(X, axis=0))
        basis = qr(X.T[order], mode="economic", pivoting=True)[0][np.argsort(order)]
        basis = block_diag(basis, 1)
        smaller = replace(self, X=self.X @ basis, l2=self.l2[-basis.shape[1] :])
        value, found = smaller._search(basis.T @ coef)
        return value, basis @ found

    def _search_among_groups(self, coef):
        """Search among the groups in use, and the 30 others that promise most."""
        gradient = self.weights[:, None] * self.loss(self.X @ coef, self.y, 0)[1]
        places, k = np.array(self.groups), coef.shape[1]
        excess = np.linalg.norm((self.X.T @ gradient).ravel()[places], axis=1) - self.l1
        sizes = np.linalg.norm(self.X, axis=0).repeat(k)[places].max(axis=1)
        is_kept = coef.ravel()[places].any(axis=1)
        is_kept[np.argsort(np.where(is_kept, np.inf, -excess / (sizes + EPS)))[:30]] = (
            True
        )
        rows = np.append(np.unique(places[is_kept] // k), len(coef) - 1)
        groups = np.arange((len(rows) - 1) * k).reshape(-1, places.shape[1])
        smaller = replace(
            self, X=self.X[:, rows], l2=self.l2[rows], groups=tuple(groups)
        )
        found = np.zeros_like(coef)
        value, found[rows] = smaller._search(coef[rows])
        return value, found

    def _search(self, coef):
        coef = min(coef, 0 * coef, key=self)
        is_smooth = not self.l1 and self.loss is not hinge
        best = coef
        for share in [0] if is_smooth else [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]:
            coef = self._descend(coef, share * self(best))
            best = min(best, coef, key=self)
        return self(best), best.copy()

    def _widths(self, slack):
        """Return the widths over which to round kinks, at a cost of `slack` each."""
        return slack / self.weights.sum(), slack / (self.l1 * len(self.groups) or 1)

    def _smoothed(self, z, coef, slack):
        loss_width, width = self._widths(slack)
        value = self.weights @ self.loss(z, self.y, loss_width)[0]
        value += self.l2 @ (coef**2).sum(axis=1) / 2
        if self.l1:
            squares = (coef.ravel()[np.array(self.groups)] ** 2).sum(axis=1)
            value += self.l1 * np.sqrt(squares + width**2).sum()
        return value

    def _descend(self, coef, slack):
        z = (self.X.astype(np.longdouble) @ coef).astype(float)
        value = self._smoothed(z, coef, slack)
        for _ in range(60):
            step = self._newton_step(z, coef, slack)
            image = self.X @ step
            for t in 0.5 ** np.arange(40):
                trial = self._smoothed(z + t * image, coef + t * step, slack)
                if trial < value:
                    break
            else:
                break
            coef, z, fall, value = coef + t * step, z + t * image, value - trial, trial
            if fall < 1e-7 * value + 1e-3 * slack and t == 1:
                break
        return coef

    def _newton_step(self, z, coef, slack):
        """Solve with a square root of the Hessian, which keeps its small directions."""
        loss_width, width = self._widths(slack)
        _, gradient, roots = self.loss(z, self.y, loss_width)
        weighted = np.sqrt(self.weights)[:, None] * self.X
        rows = roots[:, :, None, :] * weighted[:, None, :, None]
        # The residuals whose products with those rows add up to the gradient.
        diagonals = np.einsum("icc->ic", roots)
        if self.loss is multinomial:
            diagonals = np.sqrt((gradient + self.y).clip(0))
        residuals = gradient / np.where(diagonals > 0, diagonals, np.inf)
        residuals = np.sqrt(self.weights)[:, None] * residuals
        l2 = np.sqrt(self.l2.repeat(coef.shape[1]))
        matrix = [rows.reshape(-1, coef.size), np.diag(l2)[l2 > 0]]
        rhs = [residuals.ravel(), (l2 * coef.ravel())[l2 > 0]]
        if self.l1:
            places = np.array(self.groups)
            parts = coef.ravel()[places]
            norms = np.linalg.norm(parts, axis=1, keepdims=True)
            lengths = np.maximum(np.hypot(norms, width), 1e-100)
            # A smoothed norm bends less along its group's direction than across it.
            along, units = np.maximum(width / lengths, 1e-8), parts / norms.clip(1e-100)
            outer = units[:, :, None] * units[:, None, :]
            scale = np.sqrt(self.l1 / lengths)
            blocks = np.eye(places.shape[1]) - (1 - along[:, :, None]) * outer
            matrix.append(np.zeros((places.size, coef.size)))
            matrix[-1][:, places.ravel()] = block_diag(*(scale[:, :, None] * blocks))
            rhs.append((scale / along * parts).ravel())
        matrix = np.vstack(matrix)
        norms = np.linalg.norm(matrix, axis=0)
        norms[norms == 0] = np.inf
        cut_off = max(self.X.shape) * EPS
        system = matrix / norms, -np.concatenate(rhs), cut_off
        try:
            step = lstsq(*system, check_finite=False)[0]
        except np.linalg.LinAlgError:  # The faster SVD fails to converge now and then.
            step = lstsq(*system, lapack_driver="gelss")[0]
        return (step / norms).reshape(coef.shape)

    def lower_bound(self, coef):
        """Return a value that the least is not below, or zero if none is at hand.

        It is the duality gap at the loss's gradient, and spares most fits the search.
        """
        X = self.X.astype(np.longdouble)
        z = X @ coef
        gradient = self.weights[:, None] * self.loss(z, self.y, 0)[1]
        if self.loss is not squared or not (self.l1 or self.l2.any()):
            return 0.0
        dual = gradient - np.outer(
            self.weights, gradient.sum(axis=0) / self.weights.sum()
        )
        bound = self._dual_value(dual)
        if self.l1 and self.l2.any():
            bound = max(bound, self._dual_value(self._balanced(dual, coef)))
        return bound

    def _balanced(self, dual, coef):
        """Make an elastic net's dual point optimal on the largest columns in use.

        The rounding errors of those would otherwise outweigh the penalty.
        """
        sizes = np.linalg.norm(self.X, axis=0)
        is_large = (sizes > 1e3 * np.median(sizes)) & coef.any(axis=1)
        is_large[-1] = True
        wanted = -self.l2[:, None] * coef - self.l1 * np.sign(coef)
        wanted[-1] = 0
        units = sizes[is_large, None]
        rows = self.X.T[is_large].astype(np.longdouble) / units
        is_weighted = (self.weights > 0)[:, None]
        for _ in range(3):
            misfit = (wanted[is_large] / units - rows @ dual).astype(float)
            dual = dual + lstsq(rows.astype(float) * is_weighted.T, misfit, 1e-13)[0]
        return (dual - is_weighted * dual[is_weighted[:, 0]].mean(axis=0)) * is_weighted

    def _dual_value(self, dual):
        products = (self.X.T.astype(np.longdouble) @ dual)[:-1]
        weights = np.maximum(self.weights, 1e-300)
        conjugate, l2 = 0.0, self.l2[0]
        if self.l1:
            norms = np.linalg.norm(products.ravel()[np.array(self.groups)], axis=1)
        else:
            norms = np.abs(products)
        if l2:
            conjugate = (np.maximum(norms - self.l1, 0) ** 2).sum() / (2 * l2)
        else:
            dual *= self.l1 / max(norms.max(), self.l1)
        conjugate += (dual * self.y + dual**2 / (2 * weights[:, None])).sum()
        return max(-float(conjugate), 0.0)
