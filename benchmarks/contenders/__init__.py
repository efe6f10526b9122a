"""The fits that are timed.

Each takes a problem and a tolerance, and returns an answer. A fit imports its library
itself, so that these modules load in an environment with only NumPy and SciPy.
"""
