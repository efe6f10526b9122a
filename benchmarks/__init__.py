"""Benchmarks of greedybcd against its peers: ``python -m benchmarks --help``."""
