"""The scikit-learn estimators, which :mod:`greedybcd` exports."""
