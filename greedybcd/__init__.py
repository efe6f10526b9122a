"""Fast, certified scikit-learn estimators on one block coordinate descent engine."""

from greedybcd import acceleration, blocks, linalg, rates, selection, updates
from greedybcd.estimators._kernel_classifier import BlockGaussSeidelKRRClassifier
from greedybcd.estimators._kernel_ridge import BlockGaussSeidelKRR

__version__ = "0.1.0"

__all__ = [
    "BlockGaussSeidelKRR",
    "BlockGaussSeidelKRRClassifier",
    "acceleration",
    "blocks",
    "linalg",
    "rates",
    "selection",
    "updates",
]
