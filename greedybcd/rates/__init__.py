"""The constants that govern block Gauss-Seidel's convergence (Tu et al.)."""

from greedybcd.rates._bounds import nu_bounds
from greedybcd.rates._mu_nu import mu_nu

__all__ = ["mu_nu", "nu_bounds"]
